namespace K2Fast.Tests.Resp;

/// <summary>Draws commands on a few keys, with edge cases and mistakes, whose replies do not depend on when they run.</summary>
internal sealed class RandomCommands(Random random)
{
    private const string Expiry = "EX %ttl|PX %ttl000|EXAT %at|PXAT %at000|PXAT %at999|EX %bad|PXAT %bad";
    private const string Comparison = "IFEQ %value|IFNE %value|IFDEQ %digest|IFDNE %digest";

    private static readonly string[] Templates =
    [
        "GET %key", "GET %key", "MGET %keys", "SET %key %value", "SET %key %integer", "SET %key %value %set",
        "SET %key %value %set %set", "SET %key %value %presence GET %expiry", "SET %key %value %comparison",
        "SET %key %value %comparison %expiry", "SET %key %value GET IFEQ %value", "SETNX %key %value", "SETEX %key %life %value",
        "PSETEX %key %ttl000 %value", "MSET %pairs", "MSETNX %pairs", "MSETEX %count %pairs", "MSETEX 1 %key %value %ms %ms",
        "MSETEX 2 %key %value %key %value %ms", "GETSET %key %value", "GETEX %key", "GETEX %key %expiry", "GETEX %key %set",
        "GETEX %key PERSIST", "GETDEL %key", "DELEX %key", "DELEX %key %comparison", "DELEX %key %set", "DIGEST %key",
        "APPEND %key %value", "STRLEN %key", "GETRANGE %key %index %index", "SUBSTR %key %index %index",
        "SETRANGE %key %index %value", "LCS %key %key", "LCS %key %key %lcs", "LCS %key %key IDX %lcs",
        "INCR %key", "DECR %key", "INCRBY %key %integer", "DECRBY %key %integer", "INCRBYFLOAT %key %float",
        "DEL %keys", "UNLINK %key", "EXISTS %keys", "TOUCH %keys", "TYPE %key", "RENAME %key %key", "RENAMENX %key %key",
        "COPY %key %key", "COPY %key %key %copy", "EXPIRE %key %life", "EXPIRE %key %ttl %if", "PEXPIRE %key %ttl000 %if %if",
        "PEXPIRE %key %bad", "EXPIREAT %key %at", "EXPIREAT %key %at %if", "PEXPIREAT %key %at499 %if", "TTL %key", "PTTL %key",
        "EXPIRETIME %key", "PEXPIRETIME %key", "PERSIST %key", "KEYS %pattern", "DBSIZE", "%other",
        "MULTI", "MULTI", "EXEC", "EXEC", "EXEC", "EXEC", "EXEC", "WATCH %key", "WATCH %keys", "WATCH %key",
    ];

    private static readonly Dictionary<string, string> Choices = new()
    {
        ["key"] = "a|b|c|ab|{a}*\xff",
        ["keys"] = "%key|%key %key|%key %keys",
        ["pairs"] = "%key %value|%key %value %key %value|%key %value %pairs|%key %value %key",
        ["count"] = "1|2|2|0|x|9",
        ["value"] = "''|x|1|hello|yellow|a\r\nb|%integer|%float",
        ["integer"] = "0|1|-1|7|42|007|+1|-0|1.0|9223372036854775807|-9223372036854775808|9223372036854775808|''",
        ["float"] = "0.1|0.2|-0.3|10.5|5.0e3|1e-18|3.14159265358979323846|.5|5.|1E20|-1e20|inf|nan|1e5000|1e|123456789.123456789",
        ["index"] = "0|0|1|2|5|9|-1|-2|-7|-100|x|9223372036854775807|-9223372036854775808",
        ["digest"] = "65cd25028f98f158|65CD25028F98F158|2d06800538d394c2|00",
        ["presence"] = "NX|XX|nx",
        ["comparison"] = Comparison,
        ["expiry"] = Expiry,
        ["set"] = $"NX|XX|GET|KEEPTTL|PERSIST|EX|what|{Expiry}",

        // With a time that has passed, Redis's MSETEX leaves keys that DBSIZE counts until it happens to remove them.
        ["ms"] = "NX|XX|GET|KEEPTTL|EX %life|PX %ttl000|EXAT 4102444800|PXAT 4102444800001",
        ["life"] = "%ttl|%ttl|%ttl|%bad",
        ["bad"] = "0|-1|x|-9223372036854775808",
        ["at"] = "4102444800|4102444800|4102444801|5000000000|1",
        ["if"] = "NX|XX|GT|LT|GT|LT|gt|what",
        ["copy"] = "REPLACE|REPLACE|DB 0|DB 1|DB x|DB|DB 0 REPLACE",
        ["lcs"] = "LEN|IDX|WITHMATCHLEN|MINMATCHLEN 2|MINMATCHLEN 2 WITHMATCHLEN|MINMATCHLEN x|what",
        ["pattern"] = "*|a*|?|??|*b|[ab]|[^a]*|[a-c]|[c-a]b|{a}\\**|*\\**|a|[a|[|a\\|[]|*[*]?|[\\a]|[a-]|**a**|''",
        ["other"] = "PING|PING x|PING x y|ECHO %value|SELECT 0|SELECT 1|DISCARD|DISCARD|UNWATCH|UNWATCH|FLUSHDB|FLUSHALL SYNC|"
            + "FLUSHDB what|NOTHING|NOTHING %value %key|GET|SET %key|EXEC now|WATCH|EXPIRE %key 9223372036854775807|"
            + "SET %key x EX 9223372036854775807|SET %key x PX 9223372036854775807|SCAN x|SCAN 0 COUNT 0|SCAN 0 TYPE hash|ROLE x",
    };

    private readonly HashSet<int> _timesToLive = [];

    public string[] Next() => Answer.Words(Expand(Templates[random.Next(Templates.Length)]));

    private string Expand(string template) => string.Join(' ', template.Split(' ').Select(word =>
    {
        if (!word.StartsWith('%'))
            return word;
        var name = string.Concat(word.Skip(1).TakeWhile(char.IsLetter));
        var choices = name == "ttl" ? [NewTimeToLive()] : Choices[name].Split('|');
        return Expand(choices[random.Next(choices.Length)]) + word[(name.Length + 1)..];
    }));

    /// <summary>In seconds. Any two are far apart, so that which ends later does not depend on when each was set.</summary>
    private string NewTimeToLive()
    {
        int thousands;
        do
            thousands = random.Next(10, 500_000);
        while (!_timesToLive.Add(thousands));
        return $"{thousands}000";
    }
}
