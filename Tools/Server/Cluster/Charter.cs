using System.Globalization;
using System.Security.Cryptography;
using K2Fast.Protocol;
using K2Fast.Storage;

namespace K2Fast.Server;

/// <summary>What etcd keeps of a cluster for good, as it concerns one run of one node.</summary>
internal sealed class Charter
{
    private const string LayoutKey = "layout", EpochKey = "epoch", StoreKey = "store", SecretKey = "secret";
    private const string IssuersKey = "issuers", Logs = "logs/", Numbers = "numbers/";
    private const int SecretBytes = 32;

    /// <summary>
    /// The count of issuers is kept in etcd, which orders the starts, and in the log store, which remembers it when etcd is
    /// restored. A store knows only its own region's starts, so each region has a range of its own, of this size.
    /// </summary>
    private const uint IssuersPerRegion = 100_000_000;

    private readonly Etcd _etcd;
    private readonly EtcdListing _kept;
    private readonly EtcdChange _change;
    private readonly string _name;
    private readonly List<string> _needed = [IssuersKey];
    private readonly uint _nextIssuer;
    private long _signedAt;

    /// <summary>Checks the node against what is kept, and proposes what is missing.</summary>
    private Charter(Etcd etcd, EtcdListing kept, NodeSettings settings, ClusterSettings cluster, ILogStore store)
    {
        // Every start raises the issuers, so that one condition puts all starts in an order.
        (_etcd, _kept, _name) = (etcd, kept, settings.Name!);
        _change = etcd.Change().IfUnchanged(IssuersKey, kept[IssuersKey]?.Revision);

        // The layout goes first, so that a node that is refused for it leaves no mark on a new store.
        var (layout, region) = (Describe(cluster.Layout), cluster.Layout.Regions[settings.RegionIndex]);
        Agree(LayoutKey, layout, "regions and spans");
        if (cluster.Layout.Epoch != 0)
            Agree(EpochKey, SettingText.ShowTime(cluster.Layout.Epoch), "epoch");
        AgreeOnLogs(region, store.Identify($"cluster {cluster.Name}, region {region}; {layout}"));

        StoreId = Parse<ulong>(StoreKey, Keep(StoreKey, $"{Random.Shared.NextInt64(1, long.MaxValue)}"));
        Secret = ParseSecret(Keep(SecretKey, Convert.ToHexString(RandomNumberGenerator.GetBytes(SecretBytes))));
        Number = Parse<byte>(NumberKey(_name), kept[NumberKey(_name)]?.Value ?? FreeNumber());
        if (Number is 0 or > CoreId.HighestNode)
            throw Unreadable(NumberKey(_name));

        // Every start rewrites the number, so that its revision shows whether etcd still knows of this start.
        _change.IfUnchanged(NumberKey(_name), kept[NumberKey(_name)]?.Revision).Put(NumberKey(_name), $"{Number}");
        OthersShards = ShardsOfOthers(new Roster(kept, cluster.Layout), region);

        var first = Math.Max(Parse<uint>(IssuersKey, kept[IssuersKey]?.Value ?? "1"), store.ReadNextIssuer());
        if (first > IssuersPerRegion - settings.Cores)
            throw Refusal("the cluster has run out of issuer numbers: restore a backup into a new one");
        (FirstIssuer, _nextIssuer) = (((uint)settings.RegionIndex * IssuersPerRegion) + first, first + (uint)settings.Cores);
        _change.Put(IssuersKey, $"{_nextIssuer}");
    }

    public ulong StoreId { get; }

    /// <summary>What a node shows to prove that it is a peer.</summary>
    public byte[] Secret { get; }

    public int Number { get; }

    /// <summary>Core N is issuer <c>FirstIssuer + N</c>. No other run of any node gets those numbers.</summary>
    public uint FirstIssuer { get; }

    /// <summary>The shards that, as this node starts, another node of its region holds or was the last to hold.</summary>
    public IReadOnlyList<int> OthersShards { get; }

    public static string NumberKey(string name) => Numbers + name;

    /// <summary>The first node to start founds the cluster.</summary>
    /// <exception cref="NodeException">The node does not belong in this cluster.</exception>
    public static async Task<Charter> SignAsync(Etcd etcd, NodeSettings settings, ILogStore store, CancellationToken cancellation)
    {
        while (true)
        {
            var kept = await etcd.ListAsync("", cancellation).ConfigureAwait(false);
            var charter = new Charter(etcd, kept, settings, settings.Cluster!, store);
            if (await etcd.TryAsync(charter._change, cancellation).ConfigureAwait(false) is { } revision)
            {
                charter._signedAt = revision;
                store.RaiseNextIssuer(charter._nextIssuer);
                return charter;
            }
        }
    }

    /// <summary>An etcd that has lost data could give this node's number to another.</summary>
    /// <param name="before">The last listing that the caller has seen, if any.</param>
    /// <exception cref="NodeException">The cluster in etcd is no longer the one that the node signed up to.</exception>
    public void RequireStillIn(EtcdListing now, EtcdListing? before = null)
    {
        var number = now[NumberKey(_name)];
        if (now[StoreKey]?.Value != $"{StoreId}" || _needed.Exists(key => now[key] is null))
            throw Lost("as its keys were deleted or its data was lost");
        var isBeforeStart = now[IssuersKey]!.Revision < _signedAt || number?.Revision < _signedAt;
        if (isBeforeStart || (before is not null && !now.CanFollow(before)))
            throw Lost("as it was restored from a snapshot");
        if (number?.Value != $"{Number}")
            throw Lost($"as node {_name} was forgotten, or etcd was restored from a snapshot");

        NodeException Lost(string cause) =>
            Refusal($"etcd has lost what it kept under {_etcd.PathOf("")}, {cause}: start the node again to record it anew");
    }

    /// <summary>All that decides where a key's primary is. Replicas are left out, since they may come and go.</summary>
    private static string Describe(Layout layout)
    {
        var spans = layout.Spans.Select(span =>
            $"\"{string.Concat(span.Prefix.Select(Spell))}\" in {layout.Regions[span.Home]} with {span.Shards} shards");
        return $"regions {string.Join(", ", layout.Regions)}; spans {string.Join(", ", spans)}";
    }

    /// <summary>Unlike a key in a message, it is never cut short, and depends on no table of characters.</summary>
    private static string Spell(byte b) =>
        b is > 0x20 and < 0x7F and not (byte)'"' and not (byte)'\\' ? $"{(char)b}" : $"\\x{b:x2}";

    private static NodeException Refusal(string message) => new(ErrorCode.Invalid, message);

    /// <summary>Returns the value that is kept, which is the proposed one only if there was none.</summary>
    private string Keep(string key, string proposed)
    {
        _needed.Add(key);
        if (_kept[key] is { } entry)
            return entry.Value;
        _change.Put(key, proposed);
        return proposed;
    }

    private void Agree(string key, string own, string what)
    {
        if (Keep(key, own) is var kept && kept != own)
            throw Refusal($"a cluster's {what} cannot change: it was created with [{kept}], and the cluster file gives [{own}]");
    }

    private void AgreeOnLogs(string region, ulong id)
    {
        if (Keep(Logs + region, $"{id}") != $"{id}")
        {
            throw Refusal(
                $"this is not the log store that region {region} has used so far, but another or an empty one: check where the "
                + "cluster file puts its logs. If they are lost for good, restore a backup into a cluster of another name");
        }
    }

    private int[] ShardsOfOthers(Roster roster, string region) =>
    [
        .. _kept.Under(NodeRecord.Prefix).Select(entry => roster.RecordOf(entry.Name)).OfType<NodeRecord>()
            .Where(node => node.Region == region).SelectMany(node => node.Shards).Except(roster.RecordOf(_name)?.Shards ?? []),
    ];

    private string FreeNumber()
    {
        var taken = _kept.Under(Numbers).Select(number => number.Entry.Value);
        return Enumerable.Range(1, CoreId.HighestNode).Select(number => $"{number}").Except(taken).FirstOrDefault()
            ?? throw Refusal(
                $"the cluster has had {CoreId.HighestNode} node names, which is the most: take the name of a retired node, "
                + "or free its number with k2fast cluster forget");
    }

    private T Parse<T>(string key, string text) where T : IParsable<T> =>
        T.TryParse(text, CultureInfo.InvariantCulture, out var value) ? value : throw Unreadable(key);

    private byte[] ParseSecret(string text) => text.Length == 2 * SecretBytes && text.All(char.IsAsciiHexDigit)
        ? Convert.FromHexString(text)
        : throw Unreadable(SecretKey);

    private NodeException Unreadable(string key) => Refusal($"{_etcd.PathOf(key)} in etcd does not hold what a node wrote there");
}
