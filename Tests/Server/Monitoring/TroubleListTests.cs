using System.Collections.Concurrent;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

internal sealed class TroubleListTests
{
    private static readonly Trouble Disk = new(TroubleKind.DiskFull, "shard 0", "the disk is short", "free it");

    private ConcurrentQueue<string> _lines;
    private ManualTime _time;
    private LineLog _log;
    private TroubleList _list;

    /// <summary>Without the name and the time that start each line.</summary>
    private IEnumerable<string> Logged => _lines.Select(line => line.Split(' ', 3)[2]);

    [SetUp]
    public void MakeList()
    {
        (_lines, _time) = ([], new ManualTime());
        _log = new LineLog("node", _lines);
        _list = new TroubleList(_log, _time);
    }

    [TearDown]
    public void DisposeList()
    {
        _list.Dispose();
        _log.Dispose();
    }

    [Test]
    public void A_trouble_that_comes_and_goes_is_logged_once_and_keeps_its_first_date()
    {
        var began = _time.GetUtcNow();
        for (var round = 0; round < 20; round++)
        {
            _list.Raise(Disk);
            _list.Raise(Disk);
            Assert.That(_list.Current, Is.EqualTo([Disk with { Since = began }]));
            _list.Clear(Disk.Kind, Disk.Subject);
            _list.Clear(Disk.Kind, Disk.Subject);
            Assert.That(_list.Current, Is.Empty);
            _time.Advance(TroubleList.SettleTime / 2);
        }

        _time.Advance(TroubleList.SettleTime);
        Assert.That(Logged, Is.EqualTo(["trouble: the disk is short. What to do: free it", "mended: the disk is short"]));

        _list.Raise(Disk);
        Assert.That((_list.Current.Single().Since, _lines.Count), Is.EqualTo((_time.GetUtcNow(), 3)));
    }

    [Test]
    public void A_new_wording_shows_at_once_and_is_logged_once_it_has_lasted()
    {
        foreach (var problem in (string[])["first", "passing", "lasting"])
            _list.Raise(Disk with { Problem = problem });
        Assert.That(_list.Current.Single().Problem, Is.EqualTo("lasting"));

        _time.Advance(TroubleList.SettleTime);

        Assert.That(Logged, Is.EqualTo(["trouble: first. What to do: free it", "trouble: lasting. What to do: free it"]));
    }

    [Test]
    public void A_withdrawn_trouble_is_not_logged_as_mended()
    {
        _list.Raise(Disk);

        _list.Withdraw(Disk.Kind, Disk.Subject);
        _time.Advance(TroubleList.SettleTime);

        Assert.That(_list.Current, Is.Empty);
        Assert.That(Logged, Is.EqualTo(["trouble: the disk is short. What to do: free it"]));
    }

    [Test]
    public void Replacing_a_kind_leaves_the_other_kinds_alone()
    {
        _list.Raise(Trouble.MemoryFull(1024));
        _list.Raise(Disk);

        _list.Replace(TroubleKind.DiskFull, [Disk with { Subject = "shard 1" }]);

        Assert.That(_list.Current.Select(trouble => trouble.Subject), Is.EquivalentTo(["", "shard 1"]));
    }

    [Test]
    public void A_trouble_of_the_clock_lasts_while_any_core_has_it()
    {
        var clocks = new ClockTroubles(_list);
        Trouble? first = null, second = null;
        clocks.Change(ref first, Trouble.ClockUnavailable("one cause"));
        clocks.Change(ref second, Trouble.ClockUnavailable("another"));

        clocks.Change(ref second, null);
        Assert.That(_list.Current.Single().Problem, Does.EndWith("one cause"));
        clocks.Change(ref first, null);
        Assert.That(_list.Current, Is.Empty);
    }

    /// <summary>Its timers fire once, on the thread that advances it.</summary>
    private sealed class ManualTime : TimeProvider
    {
        private readonly List<(DateTimeOffset Due, Action Fire)> _timers = [];
        private DateTimeOffset _now = DateTimeOffset.UnixEpoch;

        public override DateTimeOffset GetUtcNow() => _now;

        public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period)
        {
            _timers.Add((_now + dueTime, () => callback(state)));
            return base.CreateTimer(callback, state, Timeout.InfiniteTimeSpan, Timeout.InfiniteTimeSpan);
        }

        public void Advance(TimeSpan time)
        {
            _now += time;
            var due = _timers.FindAll(timer => timer.Due <= _now);
            _timers.RemoveAll(due.Contains);
            due.ForEach(timer => timer.Fire());
        }
    }
}
