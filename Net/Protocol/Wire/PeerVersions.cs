using System.Runtime.InteropServices;

namespace K2Fast.Protocol;

/// <summary>The versions of the protocol between nodes that one program speaks. Two nodes use the highest that both do.</summary>
/// <remarks>
/// To add a message, raise <see cref="Highest"/> in <see cref="Current"/>, and send it only on links that have agreed on that
/// version. A message never changes its meaning, so a receiver need not know the version. Raise <see cref="Lowest"/> only in a
/// later release, since that ends rolling upgrades from programs that lack the new version.
/// </remarks>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct PeerVersions(ushort Highest, ushort Lowest)
{
    /// <summary>What an operator should do about nodes that have no version in common.</summary>
    public const string Remedy = "stop every node, and then start them all with the same program";

    /// <summary>This program's. Release 0.1.0 speaks only version 1.</summary>
    public static PeerVersions Current => Between(2, 2);

    public static PeerVersions Between(int lowest, int highest) => new((ushort)highest, (ushort)lowest);

    public bool Contains(int version) => version >= Lowest && version <= Highest;

    /// <summary>The highest version that both speak, or null if there is none.</summary>
    public int? AgreeWith(PeerVersions other) =>
        Math.Min(Highest, other.Highest) is var highest && Contains(highest) && other.Contains(highest) ? highest : null;

    public override string ToString() => Lowest == Highest ? $"version {Highest}" : $"versions {Lowest} to {Highest}";
}
