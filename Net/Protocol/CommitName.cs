using System.Runtime.InteropServices;

namespace K2Fast.Protocol;

/// <summary>
/// What a client calls a commit before it sends it, so that it can ask about it if the reply is lost. A name commits at most
/// once.
/// </summary>
/// <param name="Client">Random, drawn once for each client object.</param>
/// <param name="Lane">
/// A client has as many lanes as it has commits in flight, and a lane carries one at a time. So a sequence is also its lane's
/// lowest unsettled one, a recorder keeps one answer for each lane, and a slow commit makes it keep nothing for the others.
/// </param>
/// <param name="Sequence">Rises with each commit in the lane.</param>
/// <param name="NamedAt">
/// The client's estimate of the server's time, in nanoseconds. It tells a recorder that has no answer whether it may have
/// forgotten one.
/// </param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct CommitName(ulong Client, uint Lane, uint Sequence, long NamedAt);
