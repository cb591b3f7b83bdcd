using K2Fast.Engine;
using K2Fast.Runtime;

namespace K2Fast.Server;

/// <summary>The network of a node that stands alone: each core is the loop with the same number.</summary>
internal sealed class LoopNetwork(Mailbox mailbox) : INetwork
{
    public Span<byte> Send(int core, int length) => mailbox.Send(core, length);

    public bool IsCongested(int core) => mailbox.IsCongested(core);
}
