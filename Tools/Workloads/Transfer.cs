using K2Fast.Protocol;

namespace K2Fast.Workloads;

/// <summary>
/// One caller's current transfer. <see cref="Next"/> draws another in its place. An account may go into debt, so that every
/// transfer writes.
/// </summary>
internal sealed class Transfer(KeySet keys, ulong seed)
{
    private const int LargestAmount = 100;

    private readonly Zipfian _popularity = keys.Popularity;
    private readonly byte[] _fromBalance = new byte[Counter.LongestText];
    private readonly byte[] _toBalance = new byte[Counter.LongestText];
    private SplitMix _random = new(seed);
    private int _from;
    private int _to;
    private int _amount;

    public ReadOnlyMemory<byte> From => keys[_from];

    public ReadOnlyMemory<byte> To => keys[_to];

    /// <summary>The numbers of the two accounts, and what goes from one to the other.</summary>
    public (int From, int To, int Amount) Numbers => (_from, _to, _amount);

    public void Next()
    {
        _amount = 1 + _random.Below(LargestAmount);
        _from = _popularity.Next(ref _random);
        do
            _to = _popularity.Next(ref _random);
        while (_to == _from);
    }

    /// <summary>What to write to <see cref="From"/>, given what it held.</summary>
    public ReadOnlyMemory<byte> Debit(ReadOnlySpan<byte> balance) => Add(_from, balance, -_amount, _fromBalance);

    /// <summary>What to write to <see cref="To"/>, given what it held.</summary>
    public ReadOnlyMemory<byte> Credit(ReadOnlySpan<byte> balance) => Add(_to, balance, _amount, _toBalance);

    private ReadOnlyMemory<byte> Add(int account, ReadOnlySpan<byte> balance, int amount, byte[] space) =>
        Counter.TryParse(balance, out var number)
            ? space.AsMemory(0, Counter.Format(number + amount, space).Length)
            : throw new InvalidDataException($"The account {keys.TextOf(account)} is missing, or holds no number.");
}
