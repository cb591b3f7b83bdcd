using System.Text.Json;

namespace K2Fast.Server;

internal static class TroubleKinds
{
    /// <summary>As the status and the metrics give it.</summary>
    public static string Name(this TroubleKind kind) => JsonNamingPolicy.SnakeCaseLower.ConvertName(kind.ToString());

    /// <summary>Whether requests fail because of it, or data is at risk. The rest are warnings.</summary>
    public static bool IsCritical(this TroubleKind kind) => kind
        is TroubleKind.ShardUnowned or TroubleKind.CutOff or TroubleKind.LogUnavailable or TroubleKind.StoreMoved
        or TroubleKind.MemoryFull or TroubleKind.DiskFull or TroubleKind.ClockUnavailable or TroubleKind.OraclesDisagree
        or TroubleKind.CertificateExpired or TroubleKind.ConnectionLimit or TroubleKind.RunDamaged or TroubleKind.RunsFailing
        or TroubleKind.TakeoverBlocked;
}
