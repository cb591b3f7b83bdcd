using System.Net;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;
using K2Fast.Protocol;
using K2Fast.Tests.Runtime;

namespace K2Fast.Tests.Server;

/// <summary>Speaks the wire protocol by hand, so that it can also break it.</summary>
internal sealed class RawClient : IDisposable
{
    private readonly ulong _name = BitConverter.ToUInt64(Guid.NewGuid().ToByteArray());
    private uint _calls;

    public RawClient(IPEndPoint address, ushort core = Hello.AnyCore, string token = "")
    {
        Frames = new FrameSocket(address);
        ReadOnlySpan<byte> reply = Frames.Ask([.. BytesOf(Hello.To(core)), .. Encoding.UTF8.GetBytes(token)]);
        Time = Frame.Take<ReplyHeader>(ref reply).Timestamp;
        Welcome = Frame.Take<Welcome>(ref reply);
        Map = MapCodec.TryDecode(reply)!;
    }

    public FrameSocket Frames { get; }

    public Welcome Welcome { get; }

    public ShardMap Map { get; }

    /// <summary>The timestamp of the last reply.</summary>
    public Timestamp Time { get; private set; }

    public static byte[] BytesOf<T>(T header) where T : unmanaged =>
        MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in header)).ToArray();

    public static byte[] Encode(OperationKind kind, string key, ReadOnlySpan<byte> operand = default)
    {
        var bytes = new byte[Operation.SizeOf(key.Length, operand.Length)];
        Operation.Write(bytes, kind, Encoding.ASCII.GetBytes(key), operand);
        return bytes;
    }

    /// <summary>Each request gets a call, a transaction and a commit name of its own.</summary>
    public byte[] Request(RequestKind kind, RequestOptions options = default, ReadOnlySpan<byte> operations = default)
    {
        var header = new RequestHeader { Kind = kind, Options = options, Call = ++_calls, Transaction = _calls };
        header.Name = new CommitName(_name, 0, _calls, Time.Nanoseconds);
        if (Operation.TryRead(operations, out var first))
            header.Recorder = (ushort)Map.ShardOf(first.Key);
        return [.. BytesOf(header), .. operations];
    }

    public (ErrorCode Error, byte[] Body) Ask(byte[] request)
    {
        ReadOnlySpan<byte> reply = Frames.Ask(request);
        var header = Frame.Take<ReplyHeader>(ref reply);
        Time = header.Timestamp;
        return (header.Error, reply.ToArray());
    }

    public void Put(string key, string value) =>
        Succeed(Request(RequestKind.Batch, operations: Encode(OperationKind.Put, key, Encoding.ASCII.GetBytes(value))));

    public string? Get(string key)
    {
        var result = Operation.Read(Succeed(Request(RequestKind.Batch, operations: Encode(OperationKind.Get, key))));
        return result.Kind == OperationKind.Found ? Encoding.ASCII.GetString(result.Operand) : null;
    }

    public NodeStatus Status() =>
        JsonSerializer.Deserialize(Succeed(Request(RequestKind.Status)), StatusJson.Default.NodeStatus)!;

    public byte[] Succeed(byte[] request)
    {
        var (error, body) = Ask(request);
        return error == ErrorCode.None ? body : throw new IOException($"{error.Name()}: {Encoding.UTF8.GetString(body)}");
    }

    public void Dispose() => Frames.Dispose();
}
