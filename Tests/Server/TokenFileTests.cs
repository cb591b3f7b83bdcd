using System.Text;
using CsCheck;
using K2Fast.Engine;
using K2Fast.Server;
using K2Fast.Sessions;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Server;

internal sealed class TokenFileTests
{
    private const string Hash = "sha256 = '0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef'";

    [Test]
    public void Any_prefix_is_read_back_as_it_was_written()
    {
        string[] odd = ["'", "\"", "\\", ",", "#", "\n", "\r", " ", "é", "\uFFFD", "\uFEFF", "\u2028", "\U0001F600"];
        var texts = Gen.Int[0, odd.Length - 1].Select(index => odd[index]).Array[0, 6]
            .Select(all => Encoding.UTF8.GetBytes(string.Concat(all)));
        Properties.ForAll(Gen.OneOf(Gen.Byte.Array[0, 12], texts), prefix =>
        {
            var (token, secret) = Token.Draw("a", [(prefix, Rights.Read), ([], Rights.Read), (prefix, Rights.Admin)]);
            var text = Encoding.UTF8.GetString(TokenFile.Format([token]));
            var read = TokenFile.Parse("t", Encoding.UTF8.GetBytes("\uFEFF" + text.Replace("\n", "\r\n")));

            Assert.That(new TokenSet(read).Find(Encoding.UTF8.GetBytes(secret))!.HasSameRights(token), Is.True);
            Assert.That(text, Does.Not.Contain(secret[4..]));
        });
    }

    [TestCase("name = 'a'", "line 1: there is no setting 'name'")]
    [TestCase("[[token]]|name = 'a'", "line 1: a token needs the setting 'sha256'")]
    [TestCase("[[token]]|name = 'a'|sha256 = 'k2t_hunter2'", "line 3: bad value for sha256")]
    [TestCase("[[token]]|name = 'a'|secret = 'k2t_hunter2'", "line 3: there is no setting 'secret'")]
    [TestCase("[[token]]|name = 'a'|sha256 = k2t_hunter2", "line 3: not valid TOML")]
    [TestCase("k2t_hunter2", "line 1: not valid TOML")]
    [TestCase("[[token]]|name = 'a'|raed = ['a']", "line 3: there is no setting 'raed'; did you mean 'read'?")]
    [TestCase("[[token]]|name = 'a'|admin = true", "line 3: bad value for admin: expected text in quotes")]
    [TestCase($"[[token]]|name = 'a'|{Hash}|[[token]]|name = 'a'|{Hash}", "line 4: there is already a token called 'a'")]
    [TestCase($"[[token]]|name = 'a'|{Hash}|[[token]]|name = 'b'|{Hash}", "line 4: 'b' has the same secret as 'a'")]
    public void A_mistake_is_named_with_its_line_and_repeats_no_secret(string lines, string message) => Assert.That(
        () => TokenFile.Parse("t", Encoding.UTF8.GetBytes(lines.Replace('|', '\n'))),
        Throws.TypeOf<NodeException>().With.Message.StartsWith($"t, {message}").And.Message.Not.Contains("hunter2"));
}
