namespace K2Fast.Resp;

/// <summary>The commands of Redis that are not served, each with an error that says why.</summary>
internal static class LeftOut
{
    private static readonly (string Reason, string Names)[] Groups =
    [
        ("K2Fast has no hashes: give each field a key of its own",
            "hdel hexists hexpire hexpireat hexpiretime hget hgetall hgetdel hgetex hincrby hincrbyfloat hkeys hlen hmget hmset "
            + "hpersist hpexpire hpexpireat hpexpiretime hpttl hrandfield hscan hset hsetex hsetnx hstrlen httl hvals"),
        ("K2Fast has no lists: use ordered keys, with K2.RANGE and K2.WAIT",
            "blmove blmpop blpop brpop brpoplpush lindex linsert llen lmove lmpop lpop lpos lpush lpushx lrange lrem lset ltrim "
            + "rpop rpoplpush rpush rpushx sort sort_ro"),
        ("K2Fast has no sets: give each member a key of its own",
            "sadd scard sdiff sdiffstore sinter sintercard sinterstore sismember smembers smismember smove spop srandmember srem "
            + "sscan sunion sunionstore"),
        ("K2Fast has no sorted sets: use ordered keys, with K2.RANGE",
            "bzmpop bzpopmax bzpopmin zadd zcard zcount zdiff zdiffstore zincrby zinter zintercard zinterstore zlexcount zmpop "
            + "zmscore zpopmax zpopmin zrandmember zrange zrangebylex zrangebyscore zrangestore zrank zrem zremrangebylex "
            + "zremrangebyrank zremrangebyscore zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion "
            + "zunionstore"),
        ("K2Fast has no streams: use ordered keys, with K2.CHANGES",
            "xack xackdel xadd xautoclaim xclaim xdel xdelex xgroup xinfo xlen xpending xrange xread xreadgroup xrevrange xsetid "
            + "xtrim"),
        ("K2Fast has no bitmaps, HyperLogLogs or geospatial indexes",
            "bitcount bitfield bitfield_ro bitop bitpos getbit setbit pfadd pfcount pfmerge geoadd geodist geohash geopos "
            + "georadius georadius_ro georadiusbymember georadiusbymember_ro geosearch geosearchstore"),
        ("K2Fast has no pub/sub: use K2.WAIT or K2.CHANGES",
            "psubscribe publish pubsub punsubscribe spublish ssubscribe subscribe sunsubscribe unsubscribe"),
        ("K2Fast has no Lua: use MULTI or K2.BEGIN", "eval eval_ro evalsha evalsha_ro fcall fcall_ro function script"),
        ("K2Fast has one database", "move swapdb"),
        ("every write is durable before its reply", "bgrewriteaof bgsave lastsave save wait waitaof"),
        ("use INCRBY and EXPIRE, in MULTI or K2.BEGIN", "increx"),
        ("K2Fast is run with its own command, k2fast",
            "acl debug dump failover latency memory migrate module monitor object psync replconf replicaof restore shutdown "
            + "slaveof slowlog sync"),
    ];

    public static IEnumerable<Command> Commands =>
    [
        .. from kind in Groups
           from name in kind.Names.Split(' ')
           select new Command(name, -1) { Refusal = $"ERR '{name}' is not supported: {kind.Reason}" },

        // Clients know these words, and then treat the node as one server, which is what it is to them.
        .. "asking cluster readonly readwrite".Split(' ')
            .Select(name => new Command(name, -1) { Refusal = "ERR This instance has cluster support disabled" }),
    ];
}
