using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli;

/// <summary>Commands that write to something other than a plain file, as a user's shell would run them.</summary>
internal sealed class OutputTargetTests
{
    private const string Row = """{"key":"k","value":"v"}""" + "\n";

    private TestNode _node;
    private string _folder;

    [OneTimeSetUp]
    public async Task StartNodeAsync()
    {
        _node = new TestNode();
        await using var client = await K2Client.ConnectAsync(_node.Address);
        await client.PutAsync("k", "v");
        await client.PutAsync("large", new string('v', 1_000_000));
    }

    [OneTimeTearDown]
    public void StopNode() => _node.Dispose();

    [SetUp]
    public void MakeFolder() => _folder = Directory.CreateTempSubdirectory("k2fast-output-").FullName;

    [TearDown]
    public void RemoveFolder() => Directory.Delete(_folder, recursive: true);

    [TestCase("mkfifo p; cat p >got & export_k p --overwrite; wait; test -p p; cat got")]
    [TestCase("mkfifo p; ln -s p link; cat p >got & export_k link; wait; test -L link; cat got")]
    [TestCase("echo old >file; ln -s file link; export_k link --overwrite; test -L link; cat file")]
    [TestCase("mkdir -p a/b; ln -s a/b b; ln -s ../file a/b/link; export_k b/link; test -L a/b/link; cat a/file")]
    [TestCase("export_k >(cat >got); wait $!; cat got")]
    [TestCase("k2fast export /dev/stdout --prefix k --format jsonl")]
    [TestCase("echo first >file; export_k /dev/fd/3 3>>file; grep -q first file; tail -n +2 file")]
    public async Task An_export_reaches_what_its_path_leads_to_and_replaces_no_pipe_or_link(string script)
    {
        var outcome = await RunAsync(script);

        Assert.That((outcome.ExitCode, outcome.Output), Is.EqualTo((0, Row)), outcome.ToString);
    }

    [TestCase("mkfifo p; cat p >got & k2fast backup p; wait; test -p p; k2fast verify got")]
    [TestCase("mknod null c 1 3; k2fast backup null; test -c null")]
    [TestCase("ln -s file link; k2fast token create ada --read '' --tokens link; test -L link; grep ada file")]
    [TestCase("k2fast certs tls; mv tls/node.pem old; cp old new; ln -s ../new tls/node.pem; k2fast certs tls; ! cmp old new")]
    public async Task The_other_commands_do_likewise(string script)
    {
        var outcome = await RunAsync(script);

        Assert.That(outcome.ExitCode, Is.Zero, outcome.ToString);
    }

    [TestCase("mkfifo p; head -c 1 p & k2fast export p --format jsonl", "the reader of p has gone")]
    [TestCase("mknod full c 1 7; export_k full", "full: No space left")]
    [TestCase("touch file; ln -s file link; export_k link", "give --overwrite")]
    [TestCase("ln -s a b; ln -s b a; export_k a", "a is a loop of symbolic links")]
    [TestCase("mkfifo p; k2fast token create ada --read '' --tokens p", "cannot be edited")]
    [TestCase("mkfifo p; k2fast export p --format jsonl & exec 3<p; head -c 1 <&3; kill $!; wait $!", "interrupted")]
    public async Task What_cannot_be_written_whole_is_a_failure_with_its_cause(string script, string cause)
    {
        var outcome = await RunAsync(script);

        Assert.That(outcome.ExitCode, Is.EqualTo(1), outcome.ToString);
        Assert.That(outcome.Error, Does.Contain(cause));
    }

    private Task<CommandOutcome> RunAsync(string script) => K2FastProcess.RunToolAsync(
        "bash",
        [
            "-ec",
            $$"""
            cd "$0"; PATH=$1:$PATH; export K2FAST_SERVER=$2; unset K2FAST_CA K2FAST_TOKEN
            export_k() { k2fast export "$@" --prefix k --format jsonl >&2; }
            {{script}}
            """,
            _folder, Path.GetDirectoryName(K2FastProcess.Executable)!, _node.Address,
        ],
        []);
}
