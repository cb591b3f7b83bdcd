using System.Diagnostics;
using System.Text;
using System.Text.Json;
using System.Threading.Channels;

namespace K2Fast.Tests.Support;

/// <summary>One line of <c>k2fast shell --json</c>.</summary>
/// <param name="Json">The line.</param>
/// <param name="ArrivedAt">When it was read, by <see cref="Stopwatch.GetTimestamp"/>.</param>
internal sealed record ShellReply(JsonElement Json, long ArrivedAt)
{
    public bool Ok => Json.GetProperty("ok").GetBoolean();

    /// <summary>"ok", or the error's code.</summary>
    public string Outcome => Ok ? "ok" : Json.GetProperty("error").GetString()!;

    public string Message => Json.GetProperty("message").GetString()!;

    public Timestamp Timestamp => Timestamp.Parse(Json.GetProperty("ts").GetString());

    public byte[]? Value => BytesOf(Json.GetProperty("value"));

    public string? Text => Json.GetProperty("value").GetString();

    public IEnumerable<(byte[] Key, byte[] Value)> Rows =>
        Json.GetProperty("rows").EnumerateArray().Select(row => (BytesOf(row[0])!, BytesOf(row[1])!));

    public override string ToString() => Json.GetRawText();

    private static byte[]? BytesOf(JsonElement element) => element.ValueKind switch
    {
        JsonValueKind.Null => null,
        JsonValueKind.Object => element.GetProperty("base64").GetBytesFromBase64(),
        _ => Encoding.UTF8.GetBytes(element.GetString()!),
    };
}

/// <summary>A real <c>k2fast shell --json</c>, fed through a pipe.</summary>
internal sealed class ShellProcess : IDisposable
{
    private readonly Process _process;
    private readonly Channel<ShellReply> _replies = Channel.CreateUnbounded<ShellReply>();

    public ShellProcess(string address)
    {
        _process = K2FastProcess.Start(["shell", "--json", "--server", address]);
        _ = ReadRepliesAsync();
    }

    public void Send(string line)
    {
        _process.StandardInput.BaseStream.Write(Encoding.UTF8.GetBytes(line + "\n"));
        _process.StandardInput.BaseStream.Flush();
    }

    /// <summary>The next reply, or null if none comes in time.</summary>
    public async Task<ShellReply?> ReceiveAsync(TimeSpan within)
    {
        using var timeout = new CancellationTokenSource(within);
        try
        {
            return await _replies.Reader.ReadAsync(timeout.Token);
        }
        catch (OperationCanceledException)
        {
            return null;
        }
    }

    public async Task<ShellReply> AskAsync(string line)
    {
        Send(line);
        return await ReceiveAsync(K2FastProcess.Timeout) ?? throw new TimeoutException($"No answer to: {line}");
    }

    /// <summary>Like <see cref="AskAsync"/>, but a failure throws.</summary>
    public async Task<ShellReply> MustAsync(string line)
    {
        var reply = await AskAsync(line);
        return reply.Ok ? reply : throw new InvalidOperationException($"`{line}` gave {reply}");
    }

    /// <summary>Kills the shell, so that the server sees a client vanish.</summary>
    public void Dispose()
    {
        _process.Kill();
        _process.WaitForExit();
        _process.Dispose();
    }

    private async Task ReadRepliesAsync()
    {
        try
        {
            while (await _process.StandardOutput.ReadLineAsync() is { } line)
                _replies.Writer.TryWrite(new ShellReply(JsonElement.Parse(line), Stopwatch.GetTimestamp()));

            _replies.Writer.Complete(
                new EndOfStreamException($"The shell ended: {await _process.StandardError.ReadToEndAsync()}"));
        }
        catch (Exception exception)
        {
            _replies.Writer.TryComplete(exception);
        }
    }
}
