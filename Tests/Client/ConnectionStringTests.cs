using CsCheck;
using K2Fast.Client;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Client;

internal sealed class ConnectionStringTests
{
    private const string Digits = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";
    private const string Secret = "k2t_" + Digits;

    [TestCase($"Server=a:1,[::1]:2;Deadline=2.5;Tls=true;CA File=/my ca.pem;Token={Secret};Allow Unencrypted Token=true")]
    [TestCase($" token = '{Secret}' ;\r\n CAFILE=\"/my ca.pem\";TLS=True;;AllowUnencryptedToken=TRUE;deadline=2.50;"
        + "server= a:1 , [::1]:2;\n")]
    public void Every_setting_is_read_however_it_is_spelled(string text)
    {
        var (servers, options) = ConnectionString.Parse(text, new());

        Assert.That(string.Join(' ', servers), Is.EqualTo("a:1 [::1]:2"));
        Assert.That(
            (options.Deadline.TotalSeconds, options.Tls, options.CaFile, options.Token, options.AllowUnencryptedToken),
            Is.EqualTo((2.5, true, "/my ca.pem", Secret, true)));
    }

    [Test]
    public void It_overrides_only_the_options_that_it_names_and_its_last_word_counts()
    {
        var given = new K2ClientOptions { Deadline = TimeSpan.FromSeconds(1), Tls = true, Token = Secret };

        var (_, options) = ConnectionString.Parse("Server=a:1;Deadline=5;Deadline=7", given);

        Assert.That((options.Deadline.TotalSeconds, options.Tls, options.Token), Is.EqualTo((7.0, true, Secret)));
    }

    [TestCase("", "expected HOST:PORT")]
    [TestCase(Secret, "expected HOST:PORT")]
    [TestCase($"k2fast://{Secret}@a:1", "expected HOST:PORT")]
    [TestCase($"Token={Secret}", "it needs Server=HOST:PORT")]
    [TestCase($"a:1;Token={Secret}", "KEYWORD=VALUE")]
    [TestCase($"Server=a:1;{Secret}", "KEYWORD=VALUE")]
    [TestCase($"Server=a:1;Token='{Secret}", "quotes closed")]
    [TestCase($"Server=a:1;Password={Secret}", "the keyword 'password' is unknown")]
    [TestCase($"Server=a:1;{Secret}=true", "a keyword is unknown")]
    [TestCase($"Server=a:1,Token={Secret}", "address 2 of Server")]
    [TestCase("Server=a", "address 1 of Server")]
    [TestCase($"Server=a:1;Token={Secret} Tls=true", "Token must be one word")]
    [TestCase($"Server=a:1;Token={Secret},Tls=true", "Token must be one word")]
    [TestCase($"Server=a:1;CA File=ca.pem Token={Secret}", "CA File must be a path")]
    [TestCase("Server=a:1;CA File=", "CA File must be a path")]
    [TestCase("Server=a:1;Token=", "Token must be one word")]
    [TestCase("Server=a:1;Tls=", "Tls must be true or false")]
    [TestCase("Server=a:1;Tls=yes", "Tls must be true or false")]
    [TestCase("Server=a:1;Deadline=0", "Deadline must be a number of seconds")]
    [TestCase("Server=a:1;Deadline=1,5", "Deadline must be a number of seconds")]
    [TestCase("Server=a:1;Deadline=99999999999", "Deadline must be a number of seconds")]
    public void A_bad_one_is_explained_without_its_token(string text, string cause)
    {
        var failure = Assert.Throws<K2Exception>(() => K2Client.Create(text))!;

        Assert.That(failure.Code, Is.EqualTo(ErrorCode.Invalid));
        Assert.That(failure.ToString(), Does.Contain(cause).And.Not.Contain(Digits[..8]));
    }

    [Test]
    public void No_slip_of_the_hand_puts_the_token_in_a_message()
    {
        const string Whole = $"Server=a:1;Deadline=5;CA File=/no/such.pem;Token={Secret};Tls=true";
        string[] strays = ["", " ", ",", ";", "=", "'", "\"", "\n", "\0"];
        var slips = Gen.Select(Gen.Int[0, Whole.Length], Gen.Int[0, 8], Gen.Int[0, strays.Length - 1]);

        Properties.ForAll(slips, slip =>
        {
            var (at, dropped, stray) = slip;
            var text = Whole[..at] + strays[stray] + Whole[Math.Min(at + dropped, Whole.Length)..];
            try
            {
                K2Client.Create(text).Dispose();
            }
            catch (K2Exception failure)
            {
                Assert.That(failure.ToString(), Does.Not.Contain(Digits[..16]), text);
            }
        });
    }
}
