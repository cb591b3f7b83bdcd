using K2Fast.Cli;
using K2Fast.Cli.Migration;

namespace K2Fast.Tests.Cli.Migration;

internal sealed class SourceUrlTests
{
    [TestCase("redis://host", "Redis at host:6379 /0 :")]
    [TestCase("REDISS://host:1/", "Redis at host:1 /0 : TLS")]
    [TestCase("redis://:p@ss/w:rd#@[::1]/15", "Redis at [::1]:6379 /15 :p@ss/w:rd#")]
    [TestCase("redis://ada:100%25@host", "Redis at host:6379 /0 ada:100%", "REDISCLI_AUTH=other")]
    [TestCase("redis://ada@host", "Redis at host:6379 /0 ada:100%25", "REDISCLI_AUTH=100%25", "ETCDCTL_PASSWORD=other")]
    [TestCase("etcd://host", "etcd at host:2379 /0 :", "REDISCLI_AUTH=other")]
    [TestCase("etcds://host", "etcd at host:2379 /0 ada:a:b TLS", "ETCDCTL_USER=ada:a:b")]
    [TestCase("etcd://host", "etcd at host:2379 /0 ada:pw", "ETCDCTL_USER=ada", "ETCDCTL_PASSWORD=pw")]
    [TestCase("etcd://bo:pw@host", "etcd at host:2379 /0 bo:pw", "ETCDCTL_USER=ada:other")]
    public void A_url_and_the_environment_name_the_source(string text, string expected, params string[] environment)
    {
        var url = Parse(text, environment);

        Assert.That($"{url} /{url.Database} {url.User}:{url.Password}{(url.UsesTls ? " TLS" : "")}", Is.EqualTo(expected));
    }

    [TestCase("https://ada:secret@host", "etcds://")]
    [TestCase("host:6379", "redis://HOST")]
    [TestCase("redis://", "one host")]
    [TestCase("redis://ada:secret", "one host")]
    [TestCase("redis://:secret@host:65536", "one host")]
    [TestCase("redis://host/0?password=secret", "database's number")]
    [TestCase("etcd://a:2379,b:2379", "one host")]
    [TestCase("etcd://ada:secret@host/registry", "--prefix")]
    [TestCase("etcd://secret@host", "needs a password", "ETCDCTL_USER=ada:secret")]
    [TestCase("etcd://:secret@host", "needs a user")]
    public void A_wrong_url_is_refused_and_not_repeated(string text, string advice, params string[] environment) => Assert.That(
        Assert.Throws<UsageException>(() => Parse(text, environment))!.Message, Does.Contain(advice).And.Not.Contain("secret"));

    [TestCase("redis.csv")]
    [TestCase("redis:6379.jsonl")]
    [TestCase("etcd:/rows.csv")]
    [TestCase("./redis://rows.csv")]
    public void A_name_that_is_only_like_a_url_is_a_file(string path) => Assert.That(SourceUrl.IsMeantBy(path), Is.False);

    private static SourceUrl Parse(string text, string[] environment) => SourceUrl.Parse(
        text, environment.Select(line => line.Split('=', 2)).ToDictionary(pair => pair[0], pair => pair[1]).GetValueOrDefault);
}
