using System.Runtime.InteropServices;

namespace K2Fast.Protocol;

/// <summary>The operand of <see cref="OperationKind.Counted"/>: how many keys one shard found in one page of a count.</summary>
/// <remarks>
/// Keys are spread by hash, so the shards of a range stop at different keys, and a number cannot be cut back to where the first
/// of them stopped, as rows can. So each shard's part of a count is paged by itself.
/// </remarks>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct ShardCount(long Keys, ushort Shard);
