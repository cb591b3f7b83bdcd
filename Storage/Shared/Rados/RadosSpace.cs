using System.Diagnostics;

namespace K2Fast.Storage;

/// <summary>
/// Finds out whether a pool is full. Flushes cannot tell: they write within a segment's length, which Ceph allows even on an OSD
/// past its last limit, though each takes new space. Only a change that lengthens an object is refused, so this adds a byte to an
/// object that is kept for the purpose.
/// </summary>
internal sealed class RadosSpace(RadosPool pool)
{
    private const string ProbeName = "space-probe";
    private const int ProbesPerEmptying = 1024;

    private static readonly TimeSpan AnswerLifetime = TimeSpan.FromMilliseconds(500);

    private readonly Lock _probing = new();
    private long? _probedAt;
    private int _probes;
    private volatile bool _isFull;

    /// <summary>All of a node's logs share one answer, and none waits for another's probe.</summary>
    public bool IsFull()
    {
        if (!_probing.TryEnter())
            return _isFull;
        try
        {
            if (_probedAt is not { } last || Stopwatch.GetElapsedTime(last) > AnswerLifetime)
                (_isFull, _probedAt) = (!TryGrow(), Stopwatch.GetTimestamp());
            return _isFull;
        }
        finally
        {
            _probing.Exit();
        }
    }

    private bool TryGrow()
    {
        try
        {
            using var growth = new RadosChange();
            growth.Append([0]);
            pool.Apply(growth, ProbeName);
        }
        catch (DiskFullException)
        {
            return false;
        }

        if (++_probes % ProbesPerEmptying == 0)
        {
            using var emptying = new RadosChange();
            emptying.SetLength(0);
            pool.Apply(emptying, ProbeName);
        }

        return true;
    }
}
