using System.Net;
using K2Fast.Client;
using K2Fast.Engine;
using K2Fast.Runtime;
using K2Fast.Server;
using K2Fast.Sessions;
using Microsoft.Extensions.Logging.Abstractions;

namespace K2Fast.Embedded;

/// <summary>A real store inside this process: the server's own engine, log and folder, and a client of it.</summary>
/// <remarks>
/// It pins no thread and handles no signal, so any number can run at once. Its client reaches it through a free loopback port.
/// That needs a token which is drawn at each start, so the host's other users cannot get in.
/// </remarks>
public sealed class EmbeddedStore : IAsyncDisposable, IDisposable
{
    private readonly Node _node;
    private readonly Lazy<Task> _stopped;

    private EmbeddedStore(Node node, string secret, string folder, bool isTemporary, EmbeddedStoreOptions options)
    {
        (_node, Folder) = (node, folder);
        ConnectionString = $"Server={node.Address};Token={secret}";
        Client = K2Client.Create(ConnectionString, new K2ClientOptions { LoggerFactory = options.LoggerFactory });
        Completion = ExplainAsync(node.Completion);
        _stopped = new Lazy<Task>(() => StopAsync(isTemporary));
    }

    /// <summary>A client of the store, which is disposed with it.</summary>
    public K2Client Client { get; }

    /// <summary>For further clients, such as one that an application under test makes. It holds the token.</summary>
    public string ConnectionString { get; }

    /// <summary>The full path of its data folder.</summary>
    public string Folder { get; }

    /// <summary>
    /// Completes once the store has stopped. If that was by itself, as when its disk fails, a <see cref="K2Exception"/> says why.
    /// </summary>
    public Task Completion { get; }

    /// <summary>Starts an empty store in a temporary folder, which is deleted when the store is disposed.</summary>
    /// <param name="options">Null for the defaults.</param>
    /// <param name="cancellationToken">Cancels the start.</param>
    /// <exception cref="K2Exception">This is not Linux on x64 or arm64, or the folder cannot be written.</exception>
    public static async Task<EmbeddedStore> StartAsync(
        EmbeddedStoreOptions? options = null, CancellationToken cancellationToken = default)
    {
        var folder = Directory.CreateTempSubdirectory("k2fast-").FullName;
        try
        {
            return await StartAsync(folder, isTemporary: true, options, cancellationToken).ConfigureAwait(false);
        }
        catch
        {
            Delete(folder);
            throw;
        }
    }

    /// <summary>Opens the store in a folder, which is made if it is missing. <c>k2fast serve</c> can open the same.</summary>
    /// <param name="folder">Only one store at a time may have it open.</param>
    /// <param name="options">Null for the defaults.</param>
    /// <param name="cancellationToken">Cancels the recovery of its data.</param>
    /// <exception cref="K2Exception">
    /// This is not Linux on x64 or arm64, or the folder is in use, is damaged, or holds something else.
    /// </exception>
    public static Task<EmbeddedStore> OpenAsync(
        string folder, EmbeddedStoreOptions? options = null, CancellationToken cancellationToken = default)
    {
        ArgumentException.ThrowIfNullOrEmpty(folder);
        return StartAsync(Path.GetFullPath(folder), isTemporary: false, options, cancellationToken);
    }

    /// <summary>Aborts open transactions, lets commits in flight finish, and lets go of the folder.</summary>
    public ValueTask DisposeAsync() => new(_stopped.Value);

    /// <inheritdoc cref="DisposeAsync"/>
    public void Dispose() => _stopped.Value.GetAwaiter().GetResult();

    private static Task<EmbeddedStore> StartAsync(
        string folder, bool isTemporary, EmbeddedStoreOptions? given, CancellationToken cancellation)
    {
        // Recovery blocks, perhaps for seconds, so it gets a thread of its own.
        return Task.Factory.StartNew(Start, cancellation, TaskCreationOptions.LongRunning, TaskScheduler.Default);

        EmbeddedStore Start()
        {
            var options = given ?? new EmbeddedStoreOptions();
            var (token, secret) = Token.Draw("embedded", [([], Rights.Admin)]);
            var settings = SettingsFrom(options) with { DataPath = folder, FixedTokens = new TokenSet([token]) };
            try
            {
                var node = Node.Start(settings, options.LoggerFactory ?? NullLoggerFactory.Instance, cancellation);
                return new EmbeddedStore(node, secret, folder, isTemporary, options);
            }
            catch (NodeException failure)
            {
                throw new K2Exception(failure.Code, failure.Message, failure);
            }
        }
    }

    private static NodeSettings SettingsFrom(EmbeddedStoreOptions options)
    {
        var engine = new EngineSettings();
        return new NodeSettings
        {
            Listen = new IPEndPoint(IPAddress.Loopback, 0),
            Cores = options.Cores,
            MemoryBytes = options.MemoryBytes ?? HostMemory.AllowedBytes() / 4,
            Engine = engine with { History = (options.History?.Ticks * TimeSpan.NanosecondsPerTick) ?? engine.History },
            Runtime = new LoopSettings { Pin = false },
        };
    }

    private static async Task ExplainAsync(Task completion)
    {
        try
        {
            await completion.ConfigureAwait(false);
        }
        catch (NodeException failure)
        {
            throw new K2Exception(failure.Code, failure.Message, failure);
        }
    }

    /// <summary>Something that cleans up temporary folders may have been there first.</summary>
    private static void Delete(string folder)
    {
        if (Directory.Exists(folder))
            Directory.Delete(folder, recursive: true);
    }

    private async Task StopAsync(bool isTemporary)
    {
        await Client.DisposeAsync().ConfigureAwait(false);
        _ = _node.StopAsync();
        await Completion.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        if (isTemporary)
            Delete(Folder);
    }
}
