namespace K2Fast.Tests.Resp;

/// <summary>The same commands go to K2Fast and to a real Redis 8, and the replies must agree.</summary>
internal sealed class DifferentialTests : RespTest
{
    private RealRedis _redis;

    [OneTimeSetUp]
    public void StartRedis() => _redis = new RealRedis();

    [OneTimeTearDown]
    public void StopRedis() => _redis.Dispose();

    [Test]
    public void Random_pipelines_from_two_clients_get_the_same_replies([Values(2, 3)] int protocol)
    {
        var random = new Random(protocol);
        var commands = new RandomCommands(random);
        using Pair first = new(Ada, _redis, protocol), second = new(Bob, _redis, protocol);
        for (var round = 0; round < 1500; round++)
        {
            var pipeline = Enumerable.Range(0, random.Next(3) == 0 ? 1 : random.Next(1, 12)).Select(_ => commands.Next());
            (random.Next(4) == 0 ? second : first).Compare([.. pipeline]);
        }

        Assert.That(first.Outcomes.Union(second.Outcomes), Is.SupersetOf(["committed", "dropped", "refused"]));
    }

    [Test]
    public void Sums_of_random_decimals_are_rounded_alike()
    {
        var random = new Random(1);
        using var pair = new Pair(Ada, _redis, protocol: 2);
        string Number() => $"{"+-"[random.Next(2)]}{random.NextInt64() >> random.Next(64)}.{random.Next()}e{random.Next(-25, 8)}";
        string[] edges = Answer.Words("1e4932 1e4932 -1e4932 1.2e4932 1e-4950 1e-4952 0e99999999999 -0 -1e-30 . -");

        pair.Compare([.. edges.Select(number => new[] { "INCRBYFLOAT", "edge", number })]);
        pair.Compare([.. Enumerable.Range(0, 1000).Select(n => new[] { "INCRBYFLOAT", $"{n % 200}", Number() })]);
    }

    [Test]
    public void What_clients_send_as_they_connect_gets_the_same_replies([Values(2, 3)] int protocol)
    {
        const string Lines =
            "CLIENT GETNAME|CLIENT SETNAME ada|CLIENT GETNAME|CLIENT SETNAME \n|CLIENT SETNAME ''|CLIENT GETNAME|"
            + "CLIENT SETINFO LIB-NAME x|CLIENT SETINFO lib-ver \n|CLIENT SETINFO what x|CLIENT SETNAME|CLIENT what|CLIENT|"
            + "CLIENT NO-EVICT on|CLIENT NO-TOUCH x|CONFIG GET databases|CONFIG GET sav?|CONFIG GET what|CONFIG GET|CONFIG what|"
            + "COMMAND INFO what|COMMAND DOCS what|COMMAND GETKEYS MSET a 1 b 2|COMMAND GETKEYS MSETEX 1 a 1 NX|"
            + "COMMAND GETKEYS PING|COMMAND GETKEYS what|COMMAND GETKEYS GET|INFO cluster|INFO what|CLUSTER NODES|READONLY|ROLE|"
            + "AUTH x|AUTH default x|AUTH a b c|HELLO 4|HELLO x|HELLO 2 what|HELLO 2 SETNAME \n|SELECT x|MULTI|RESET|EXEC|GET a";

        using var pair = new Pair(Ada, _redis, protocol);
        pair.Compare([.. Lines.Split('|').Select(Answer.Words)]);
    }

    [Test]
    public void Each_command_has_the_arity_and_the_keys_that_it_has_in_redis()
    {
        using var theirs = new RespClient(_redis.Address);
        static string Shape(Answer command) => $"{command[0]} {command[1]} {command[3]} {command[4]} {command[5]}";

        var ours = Ada.Call("COMMAND").Items!.Where(command => !command[0].Text!.StartsWith("k2.", StringComparison.Ordinal));

        Assert.That(ours.Select(Shape), Is.EqualTo(ours.Select(command => Shape(theirs.Call($"COMMAND INFO {command[0]}")[0]))));
    }

    [TestCase("SET  a \"x\\x41\\n\\q\\\"\"\r\n\r\nGET a\nECHO 'it\\'s \\n'\r\nQUIT\r\n")]
    [TestCase("ECHO a\"b c\"\r\nECHO \"\"\r\n*0\r\n*-1\r\nQUIT\r\n")]
    [TestCase("PING\r\nECHO \"open\r\n")]
    [TestCase("ECHO 'a'b\r\n")]
    [TestCase("PING\r\n*x\r\n")]
    [TestCase("*1\r\n+PING\r\n")]
    [TestCase("*1\r\n$-1\r\n")]
    [TestCase("*1\r\n$04\r\n")]
    public void Inline_commands_and_broken_ones_get_the_same_bytes(string input)
    {
        using var theirs = new RespClient(_redis.Address);
        theirs.Send(input);
        Ada.Send(input);

        Assert.That(Ada.ReadToEnd(), Is.EqualTo(theirs.ReadToEnd()));
    }

    /// <summary>A connection to each server.</summary>
    private sealed class Pair : IDisposable
    {
        /// <summary>The two servers run a command at different moments.</summary>
        private const long SlackSeconds = 400;

        private readonly RespClient _ours, _theirs;
        private readonly List<string> _queued = [];
        private readonly Queue<string> _recent = [];

        public Pair(RespClient ours, RealRedis redis, int protocol)
        {
            (_ours, _theirs) = (ours, new RespClient(redis.Address));
            _ours.Ask($"HELLO {protocol}");
            _theirs.Ask($"HELLO {protocol}", "FLUSHALL");
        }

        /// <summary>The ways in which its <c>EXEC</c>s have ended.</summary>
        public HashSet<string> Outcomes { get; } = [];

        public void Compare(string[][] commands)
        {
            foreach (var (command, ours, theirs) in commands.Zip(_ours.Pipeline(commands), _theirs.Pipeline(commands)))
            {
                var name = command[0];
                _recent.Enqueue($"{string.Join(' ', command)} => {theirs}");
                if (_recent.Count > 40)
                    _recent.Dequeue();
                if (!Agree(name, ours, theirs))
                    Assert.Fail($"{string.Join('\n', _recent)}\nRedis:  {theirs.Exact}\nK2Fast: {ours.Exact}");

                if (name == "MULTI" && !theirs.IsError)
                    _queued.Clear();
                else if (theirs.Exact == "+QUEUED")
                    _queued.Add(name);
                else if (name == "EXEC")
                    Outcomes.Add(theirs.IsError ? "refused" : theirs.Items is null ? "dropped" : "committed");
            }
        }

        public void Dispose() => _theirs.Dispose();

        private bool Agree(string name, Answer ours, Answer theirs) => name switch
        {
            "EXEC" when ours.Items?.Length == _queued.Count && theirs.Items is not null =>
                _queued.Zip(ours.Items, theirs.Items).All(each => Agree(each.First, each.Second, each.Third)),
            "KEYS" when ours.Items is not null && theirs.Items is not null =>
                ours.Items.SequenceEqual(theirs.Items.OrderBy(key => key.Text, StringComparer.Ordinal)),

            // A time that was given as such lies in the year 2100 or later, and must agree exactly.
            "TTL" or "PTTL" or "EXPIRETIME" or "PEXPIRETIME" when (ours.Type, theirs.Type) == (':', ':') && theirs.Number > 0
                && (name[0] == 'P' ? 1000 : 1) is var unit && (name[^1] == 'L' || theirs.Number < 4_000_000_000L * unit) =>
                Math.Abs(ours.Number - theirs.Number) < SlackSeconds * unit,
            _ => ours.Exact == theirs.Exact,
        };
    }
}
