using System.Net;
using K2Fast.Clock;
using K2Fast.Protocol;
using K2Fast.Runtime;
using Microsoft.Extensions.Logging;
using ZLogger;

namespace K2Fast.Server;

/// <summary>A running oracle: a source of time, a port, and one loop that answers on it.</summary>
/// <remarks>
/// This is the process behind <c>k2fast oracle</c>. It keeps no state, so it can be restarted at any time, and a region can run
/// several. While its source is unfit it answers with the fault, and nodes turn to the other oracles.
/// </remarks>
internal sealed class OracleServer : IDisposable
{
    private readonly OracleHandler _handler;
    private readonly LoopGroup _loop;
    private readonly CertificateWatch _certificates;
    private readonly TaskCompletionSource _stopAsked = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <param name="sampler">What keeps the source fresh, if anything. It is disposed along with the listener.</param>
    private OracleServer(
        OracleSettings settings, Listener listener, ITimeSource source, Sampler? sampler, CertificateWatch certificates,
        ILogger logger)
    {
        _certificates = certificates;
        Address = listener.Address;
        var welcome = settings.Source.Welcome();
        _handler = new OracleHandler(source, welcome, logger);
        _loop = new LoopGroup(LoopSettingsFor(settings), new MemoryBudget(long.MaxValue));

        logger.ZLogInformation(
            $"K2Fast {StatusBoard.Version} oracle: source {welcome.Source.Name()}, timescale {welcome.Timescale.Name()}");
        _loop.Start([_handler], listener);
        Completion = SuperviseAsync(listener, sampler, logger);
        logger.ZLogInformation($"listening on {Address.ToString()}");
    }

    /// <summary>With the real port, if port 0 was asked for.</summary>
    public IPEndPoint Address { get; }

    /// <summary>Completes once the oracle has let go of its port; with a <see cref="NodeException"/> if it failed.</summary>
    public Task Completion { get; }

    public long AllocatedBytes => _handler.AllocatedBytes;

    /// <summary>Returns once the source is known to be fit or unfit. An unfit one is no failure, since it may recover.</summary>
    /// <param name="source">Served in place of the source that the settings name, under that one's kind and timescale.</param>
    /// <exception cref="NodeException">The system, the address or the TLS folder will not do.</exception>
    public static OracleServer Start(OracleSettings settings, ILoggerFactory logging, ITimeSource? source = null)
    {
        if (!Host.IsSupported)
            throw new NodeException(ErrorCode.Invalid, "an oracle runs only on Linux, on x64 or arm64");

        // An oracle has no status, so its troubles are only logged.
        var logger = logging.CreateLogger<OracleServer>();
        var certificates = new CertificateWatch(new TroubleList(logger), logger);
        Listener? listener = null;
        Sampler? sampler = null;
        try
        {
            if (settings.TlsFolder is { } folder)
                settings = settings with { Runtime = settings.Runtime with { Tls = certificates.FollowFolder(folder) } };

            Exposure.Check(settings);
            listener = Port.Open(settings.Listen);
            sampler = source is null ? new Sampler(settings.Source) : null;
            sampler?.WaitUntilSettled();
            return new OracleServer(settings, listener, source ?? sampler!.Source, sampler, certificates, logger);
        }
        catch
        {
            sampler?.Dispose();
            listener?.Dispose();
            certificates.Dispose();
            throw;
        }
    }

    /// <inheritdoc cref="LoopGroup.TurnAsync"/>
    public Task TurnAsync() => _loop.TurnAsync();

    public Task StopAsync()
    {
        _stopAsked.TrySetResult();
        return Completion;
    }

    /// <summary>Stops the oracle, and waits. A failure is left in <see cref="Completion"/>.</summary>
    public void Dispose() => StopAsync().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();

    /// <summary>Callers must never take the files that the source needs.</summary>
    private static LoopSettings LoopSettingsFor(OracleSettings settings)
    {
        const int FilesForTheProcess = 192;

        var spare = Host.RaiseFileLimit() - FilesForTheProcess - Acceptor.Refusals;
        return settings.Runtime with { Loops = 1, Connections = Math.Clamp(spare, 1, settings.Runtime.Connections) };
    }

    private async Task SuperviseAsync(Listener listener, Sampler? sampler, ILogger logger)
    {
        await Task.WhenAny(_stopAsked.Task, _loop.Ended, sampler?.Ended ?? _loop.Ended).ConfigureAwait(false);
        _loop.Dispose();
        _certificates.Dispose();
        listener.Dispose();
        sampler?.Dispose();
        if ((await _loop.Ended.ConfigureAwait(false) ?? sampler?.Ended.Exception?.InnerException) is { } failure)
            throw NodeException.Stopped(failure, "oracle");
        logger.ZLogInformation($"stopped");
    }
}
