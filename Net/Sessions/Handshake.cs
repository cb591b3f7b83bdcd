using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using K2Fast.Engine;
using K2Fast.Protocol;

namespace K2Fast.Sessions;

/// <summary>The server's half of the handshake: it reads a <see cref="Hello"/>, and writes a <see cref="Welcome"/>.</summary>
internal static class Handshake
{
    /// <summary>The index of the core that a first frame asks for. Any core can refuse a frame that is no hello.</summary>
    public static int CoreWantedBy(ReadOnlySpan<byte> firstFrame) =>
        MemoryMarshal.TryRead(firstFrame, out Hello hello) ? hello.Core : Hello.AnyCore;

    /// <summary>Returns why this server cannot serve a connection that begins with this frame, or null if it can.</summary>
    public static string? Read(ReadOnlySpan<byte> firstFrame, out ushort version, out ReadOnlySpan<byte> token)
    {
        const string NoHello = "this is a K2Fast server, and the first frame was not its handshake";

        // Every version's hello begins with the magic and the version, whatever follows them.
        version = 0;
        token = firstFrame;
        if (!Frame.TryTake(ref token, out uint magic) || magic != Hello.K2Fast || !Frame.TryTake(ref token, out version))
            return NoHello;
        if (version is < Hello.OldestVersion or > Hello.CurrentVersion)
            return $"protocol version mismatch: the client speaks version {version}, and this server {Hello.CurrentVersion}";
        return Frame.TryTake(ref token, out ushort _) ? null : NoHello;
    }

    /// <summary>The body of the reply to a hello of that version.</summary>
    public static byte[] WelcomeTo(RequestHandler requests, ushort version)
    {
        ReadOnlySpan<byte> map = requests.Map.Encoded;
        var body = new byte[Unsafe.SizeOf<Welcome>() + map.Length + Unsafe.SizeOf<Capabilities>()];
        var rest = Frame.Put(body, new Welcome(version, requests.Store, requests.Core, requests.TransactionBytes));
        map.CopyTo(rest);
        Frame.Put(rest[map.Length..], Capabilities.Own);
        return body;
    }
}
