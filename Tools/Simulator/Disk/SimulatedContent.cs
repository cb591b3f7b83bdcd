namespace K2Fast.Simulator;

/// <summary>A file's bytes as a process sees them, and what it would take to undo the writes that are not durable yet.</summary>
internal sealed class SimulatedContent
{
    private const int SectorBytes = 512;

    private readonly List<Undo> _unsynced = [];
    private byte[] _bytes = [];

    public int Length { get; private set; }

    public Span<byte> Bytes => _bytes.AsSpan(0, Length);

    public void Write(int offset, ReadOnlySpan<byte> bytes)
    {
        var end = offset + bytes.Length;
        if (_unsynced.Exists(undo => undo.IsLost && undo.Offset < end && offset < undo.Offset + undo.Before.Length))
            ForgetLostWrites();

        var oldLength = Length;
        Resize(Math.Max(Length, end));
        _unsynced.Add(new Undo(offset, Bytes[offset..end].ToArray(), oldLength, IsLost: false));
        bytes.CopyTo(Bytes[offset..]);
    }

    public void Sync() => _unsynced.RemoveAll(undo => !undo.IsLost);

    /// <summary>As on Linux, the cache goes on showing what a failed sync did not write, and no later sync writes it.</summary>
    public void FailSync()
    {
        for (var index = 0; index < _unsynced.Count; index++)
            _unsynced[index] = _unsynced[index] with { IsLost = true };
    }

    /// <summary>The cache lets go of what failed syncs did not write.</summary>
    public void ForgetLostWrites()
    {
        for (var index = _unsynced.Count - 1; index >= 0; index--)
        {
            if (_unsynced[index] is not { IsLost: true } undo)
                continue;
            Restore(undo, undo.Offset, undo.Offset + undo.Before.Length);
            _unsynced.RemoveAt(index);
        }
    }

    public void LosePower(Random random, Action<DiskEvent> count)
    {
        for (var index = _unsynced.Count - 1; index >= 0; index--)
        {
            var undo = _unsynced[index];
            var fate = random.Next(3) switch { 0 => DiskEvent.WriteKept, 1 => DiskEvent.WriteDropped, _ => DiskEvent.WriteTorn };
            count(fate);

            var end = undo.Offset + undo.Before.Length;
            for (var sector = undo.Offset & -SectorBytes; sector < end; sector += SectorBytes)
            {
                if (fate == DiskEvent.WriteDropped || (fate == DiskEvent.WriteTorn && random.Next(2) == 0))
                    Restore(undo, Math.Max(sector, undo.Offset), Math.Min(sector + SectorBytes, end));
            }

            if (fate != DiskEvent.WriteKept && end > undo.OldLength && random.Next(2) == 0)
                Resize(Math.Min(Length, undo.OldLength));
        }

        _unsynced.Clear();
    }

    /// <summary>Replaces the file's bytes, durably.</summary>
    public void Replace(ReadOnlySpan<byte> bytes)
    {
        _unsynced.Clear();
        (_bytes, Length) = (bytes.ToArray(), bytes.Length);
    }

    private void Restore(Undo undo, int from, int to)
    {
        if (from < Length)
            undo.Before.AsSpan(from - undo.Offset, Math.Min(to, Length) - from).CopyTo(Bytes[from..]);
    }

    private void Resize(int length)
    {
        if (length > _bytes.Length)
            Array.Resize(ref _bytes, Math.Max(length, 2 * _bytes.Length));
        if (length > Length)
            _bytes.AsSpan(Length..length).Clear();
        Length = length;
    }

    private readonly record struct Undo(int Offset, byte[] Before, int OldLength, bool IsLost);
}
