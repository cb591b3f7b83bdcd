using System.Diagnostics;
using System.Runtime.ExceptionServices;
using K2Fast.Engine;
using K2Fast.Protocol;
using K2Fast.Storage;
using ZLogger;

namespace K2Fast.Server;

internal enum TenancyStage
{
    Vacant,

    /// <summary>It reads the log, and waits for the owner key.</summary>
    Preparing,

    /// <summary>It has had the key, and so may have fenced the log.</summary>
    Taking,

    /// <summary>The shard is on its way to its core.</summary>
    Adopting,

    Serving,

    /// <summary>The core has been told to give the shard back.</summary>
    Departing,
}

/// <summary>
/// One copy of a shard as this node has it: not at all, on its way in, served, or on its way out. Whatever blocks is done on
/// other threads. <see cref="Steward"/> decides when it comes and goes, and makes every call.
/// </summary>
/// <param name="wasHeld">
/// Whether the node may have held it before it started. etcd has no record of that after an upgrade, or if it lost its keys.
/// </param>
internal sealed class Tenancy(int shard, ShardRole role, Premises premises, bool wasHeld)
{
    /// <summary>A shard that did not fit is tried again once another such part of the limit is free.</summary>
    private const int MemorySteps = 64;

    private readonly BackOff _retry = new(first: TimeSpan.FromMilliseconds(250), longest: TimeSpan.FromSeconds(4));
    private readonly BackOff _damage = new(first: TimeSpan.FromSeconds(2), longest: TimeSpan.FromMinutes(1));

    /// <summary>Memory that is freed brings a try at once. This is for a shard that has shrunk on another node.</summary>
    private readonly BackOff _crowding = new(first: TimeSpan.FromMinutes(5), longest: TimeSpan.FromHours(1));
    private Takeover? _takeover;
    private Adoption? _adoption;
    private Task _clearing = Task.CompletedTask;
    private long _clearingSince;
    private long? _tooLittleMemory;
    private bool _isServedElsewhere;
    private bool _wasLastHere = wasHeld;

    public int Shard => shard;

    public ShardRole Role => role;

    public TenancyStage Stage { get; private set; }

    /// <summary>Unless it is vacant.</summary>
    public int Core { get; private set; }

    public bool IsCaughtUp => _takeover is { IsCaughtUp: true };

    /// <summary>The last attempt found the log damaged, so another node would fare no better.</summary>
    public bool IsDamaged => _damage.Failures > 0;

    /// <summary>The last attempt ran out of memory, and nothing has happened since that could make another succeed.</summary>
    public bool LacksMemory => _tooLittleMemory is not null;

    /// <summary>The last attempt ran out of memory, so the next should have all that is free to itself.</summary>
    public bool MustLoadAlone { get; private set; }

    /// <summary>It waits for what is left of the last attempt, so that a hung log costs one thread, not ever more.</summary>
    public bool MayPrepare =>
        Stage == TenancyStage.Vacant && !LacksMemory && _clearing.IsCompleted && _retry.IsOver && _damage.IsOver;

    private string Name { get; } = role == ShardRole.Replica ? $"the replica of shard {shard}" : $"shard {shard}";

    public void Prepare(int core)
    {
        (Core, Stage) = (core, TenancyStage.Preparing);
        _takeover = new Takeover(shard, role, core, premises, mayOverdraw: _wasLastHere);
    }

    /// <summary>Tells it whether another node serves the shard now.</summary>
    public void Observe(bool isServedElsewhere)
    {
        // A shard may have shrunk while it was served, so it gets another try when it loses its owner.
        if (_isServedElsewhere && !isServedElsewhere)
            _tooLittleMemory = null;
        if (isServedElsewhere)
            premises.Troubles.Clear(TroubleKind.LogUnavailable, Name);
        _wasLastHere &= !isServedElsewhere;
        _isServedElsewhere = isServedElsewhere;
    }

    public void Take()
    {
        _takeover!.Permit();
        Stage = TenancyStage.Taking;
    }

    public void Abandon()
    {
        Clear(_takeover!.AbandonAsync());
        _takeover = null;
    }

    public void HandOver(string heir)
    {
        premises.Logger.ZLogInformation($"handing {Name} over to node {heir}");
        Depart(core => core.HandOver(shard));
    }

    public void Evict(string owner)
    {
        premises.Logger.ZLogWarning($"dropping {Name}, which node {owner} has taken");
        Depart(core => core.Evict(shard));
    }

    /// <summary>Takes in what other threads have finished, or have failed to.</summary>
    public void Poll()
    {
        if (_takeover is { Result.IsCompleted: true })
            Conclude(_takeover);
        else if (_takeover?.HasStalled(premises.LogTimeout) == true)
            GiveUpStalled();

        if (Stage == TenancyStage.Adopting && _adoption!.Done.IsCompleted)
        {
            premises.Logger.ZLogInformation($"serving {Name} on core {Core}");
            (Stage, _adoption) = (TenancyStage.Serving, null);
        }

        if (_crowding.IsOver || ReplayLimit.FreeIn(premises.Budget) > _tooLittleMemory + (premises.Budget.Limit / MemorySteps))
            _tooLittleMemory = null;

        if (!_clearing.IsCompleted && Stopwatch.GetElapsedTime(_clearingSince) > premises.LogTimeout)
            TurnUnfit($"the log of {Name} still hangs");
    }

    public void OnDeparture(Departure departure)
    {
        _adoption = null;
        Clear(DisposeApart(departure));
        if (departure.Failure is FencedException)
        {
            premises.Logger.ZLogWarning($"dropped {Name}, as another node has taken its log");
        }
        else if (departure.Failure is { } failure)
        {
            premises.Logger.ZLogError($"gave up {Name}: {failure.Message}");
            _retry.Fail();
            TurnUnfit($"the log of {Name} has failed");
        }
    }

    /// <summary>After the loops have ended. Completes once it uses the store no more.</summary>
    public Task CloseAsync()
    {
        if (_takeover is not null)
            Abandon();
        else if (_adoption is { Done.IsCompleted: false, Shard: var neverAdopted })
            Clear(DisposeApart(neverAdopted));
        return _clearing;
    }

    /// <summary>Closing a log waits for the write in hand.</summary>
    private static Task DisposeApart(IDisposable part) =>
        Task.Factory.StartNew(part.Dispose, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    private void Conclude(Takeover takeover)
    {
        var result = takeover.Result;
        (_takeover, _tooLittleMemory) = (null, takeover.TooLittleMemory);
        MustLoadAlone = LacksMemory;
        if (result.Exception?.InnerException is { } failure)
        {
            Stage = TenancyStage.Vacant;
            if (_tooLittleMemory is { } free)
                OnOutOfMemory(free);
            else
                OnTakeoverFailed(failure);
            return;
        }

        _retry.Reset();
        _damage.Reset();
        if (_wasLastHere)
            premises.Budget.ForgiveExcess();
        _wasLastHere = true;
        premises.Troubles.Clear(TroubleKind.LogUnavailable, Name);
        Stage = TenancyStage.Adopting;
        _adoption = new Adoption(result.Result, premises.Hosts[Core].RunAsync(core => core.Adopt(result.Result)));
        premises.WakeAfter(_adoption.Done);
    }

    private void OnOutOfMemory(long free)
    {
        _retry.Fail();
        _crowding.Fail();
        premises.Logger.ZLogWarning($"left {Name} to other nodes, as it does not fit in the {Math.Max(0, free) >> 20} MiB free");
    }

    private void OnTakeoverFailed(Exception failure)
    {
        if (failure is not (StorageException or IOException))
            ExceptionDispatchInfo.Throw(failure);

        if (failure.InnerException is DamageException)
        {
            _damage.Fail();
            var pause = _damage.Pause.TotalSeconds;
            premises.Logger.ZLogCritical($"cannot take {Name}, as its log is damaged (next try in {pause} s): {failure.Message}");
            RaiseTrouble($"the log of {Name} is damaged: {failure.Message}", "mend it, or restore a backup into a new cluster");
            return;
        }

        // Once may be a race with the owner, who trims the log as it is read. A full store is full for every node, so the
        // shards that this one gave away for it would find no taker either.
        _retry.Fail();
        premises.Logger.ZLogWarning($"could not take {Name}: {failure.Message}");
        if (failure.InnerException is DiskFullException)
            RaiseTrouble($"the log store is too full for this node to take {Name}", "make room in the log store");
        else if (_retry.Failures > 1 && failure is not FencedException)
            TurnUnfit($"the log of {Name} cannot be taken");
    }

    private void GiveUpStalled()
    {
        premises.Logger.ZLogError($"could not take {Name}: its log has not answered for {premises.LogTimeout.TotalSeconds} s");
        Abandon();
        _retry.Fail();
        TurnUnfit($"the log of {Name} hangs");
    }

    private void TurnUnfit(string reason)
    {
        if (!premises.Unfitness.IsOver)
            return;
        premises.Unfitness.Fail();
        var pause = premises.Unfitness.Pause.TotalSeconds;
        premises.Troubles.Raise(new Trouble(
            TroubleKind.LogUnavailable, "", $"{reason}, so for {pause} s this node leaves its shards to any other that is fit",
            "check the log store, and this node's way to it"));
    }

    private void RaiseTrouble(string problem, string remedy) =>
        premises.Troubles.Raise(new Trouble(TroubleKind.LogUnavailable, Name, problem, remedy));

    private void Depart(Action<Core> order)
    {
        Stage = TenancyStage.Departing;
        _ = premises.Hosts[Core].RunAsync(order);
    }

    private void Clear(Task clearing)
    {
        (Stage, _clearing, _clearingSince) = (TenancyStage.Vacant, clearing, Stopwatch.GetTimestamp());
        premises.WakeAfter(clearing);
    }

    private sealed record Adoption(Shard Shard, Task Done);
}
