using System.Runtime.InteropServices;

namespace K2Fast.Storage;

/// <summary>
/// The lowest issuer number that no node of a shared store has used. It has a head of its own, which the first release never
/// reads, so that either version opens the store.
/// </summary>
internal static class IssuerHead
{
    public static uint Read(ILogBackEnd backEnd)
    {
        using var head = backEnd.OpenHead(FolderIn(backEnd));
        return Read(head, FolderIn(backEnd));
    }

    public static void Raise(ILogBackEnd backEnd, uint next)
    {
        var folder = FolderIn(backEnd);
        using var head = backEnd.OpenHead(folder);
        while (Read(head, folder) < next)
            head.TrySwap(HeadFormat.Encode(new Header(next), [], folder));
    }

    private static string FolderIn(ILogBackEnd backEnd) => Path.Join(backEnd.Location, "issuers");

    private static uint Read(IHead head, string folder) =>
        head.Read() is { } bytes ? HeadFormat.Decode<Header>(bytes, folder, out _).Next : 0;

    [StructLayout(LayoutKind.Sequential, Pack = 1)]
    private readonly record struct Header(uint Next) : IFileHeader
    {
        public static ReadOnlySpan<byte> Magic => "K2FISHED"u8;
    }
}
