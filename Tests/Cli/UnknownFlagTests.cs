using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cli;

internal sealed class UnknownFlagTests
{
    [TestCase("export x --made-up 5", "there is no flag '--made-up'; the flags are ")]
    [TestCase("export --made-up 5 x", "there is no flag '--made-up'")]
    [TestCase("export x --made-up=5", "there is no flag '--made-up'")]
    [TestCase("put --key v --made-up 5", "there is no flag '--made-up'")]
    [TestCase("serve --memroy 1GiB", "there is no flag '--memroy'; did you mean '--memory'?")]
    [TestCase("token list --made-up 5", "there is no flag '--made-up'")]
    [TestCase("status -x 5", "there is no flag '-x'")]
    [TestCase("put -- --key v extra", "argument 'extra'")]
    [TestCase("add k -5 extra", "argument 'extra'")]
    [TestCase("statsu --server 127.0.0.1:1", "there is no command 'statsu'; did you mean 'status'?")]
    [TestCase("status k2t_0123abcd", "argument 'k2t_...'")]
    public async Task The_word_at_fault_is_named(string line, string words)
    {
        var outcome = await K2FastProcess.RunAsync(line.Split(' '));

        Assert.That(outcome.Error, Does.Contain(words));
        Assert.That(outcome.ExitCode, Is.EqualTo(2));
    }
}
