using System.Text;
using System.Text.RegularExpressions;
using K2Fast.Cli;
using K2Fast.Cli.Files;
using K2Fast.Cli.Text;
using K2Fast.Cli.Transfer;
using K2Fast.Protocol;

namespace K2Fast.Tests.Cli;

internal sealed class TransferFileTests
{
    [Test]
    public void Any_bytes_come_back_exactly_from_a_file_of_harmless_text([Values("csv", "jsonl")] string format)
    {
        List<Row> rows = [.. Samples.Rows(new Random(1), 10_000), new(new byte[Limits.KeyBytes], new byte[Limits.ValueBytes])];
        var file = Export(format, rows);

        Assert.That(Import(format, file).Spelled(), Is.EqualTo(rows.Spelled()));
        Assert.That(
            file.Where(each => each != '\n').ToArray(), Has.Length.EqualTo(file.Length - rows.Count - (format == "csv" ? 1 : 0)));
        Assert.That(Escapes.IsVisibleText([.. file.Where(each => each != '\n')]));
    }

    [Test]
    public void Expiry_times_come_back_to_the_nanosecond([Values("csv", "jsonl")] string format)
    {
        var rows = Samples.ExpiringRows(new Random(4), 1_000);
        rows.AddRange(new([1], []) { ExpiresAt = 0 }, new([2], []) { ExpiresAt = Expiry.NoTime - 1 });

        Assert.That(Import(format, Export(format, rows)).Spelled(), Is.EqualTo(rows.Spelled()));
    }

    [TestCase("csv", "Key Expires At;key;value\n 2030-01-31 10:30+01 ;a;1\n;b;2\n1896082200000000000;c;3")]
    [TestCase("csv", "key,value,expires_at,key_expires_at\na,1,,2030-01-31T09:30:00Z\nb,2,1999\nc,3,,20300131T0930Z")]
    [TestCase("jsonl", """
        {"key":"a","value":1,"key_expires_at":"2030-01-31T09:30:00Z"}
        {"key":"b","value":2,"key_expires_at":null,"expires_at":"1999-01-01T00:00:00Z","ttl":5}
        {"key":"c","value":3,"keyExpiresAt":1896082200000000000}
        """)]
    public void Expiry_times_are_read_as_people_write_them_and_only_from_their_own_field(string format, string file) =>
        Assert.That(
            Import(format, Encoding.UTF8.GetBytes(file)).Select(row => row.ExpiresAt),
            Is.EqualTo([1_896_082_200 * Duration.Second, Expiry.NoTime, 1_896_082_200 * Duration.Second]));

    [Test]
    public void An_expiry_time_that_would_need_a_guess_is_refused_with_its_line(
        [Values("1896082200", "2030-01-31", "2030-01-31T09:30:00", "10s", "1.89608E+18", "9999-12-31T00:00:00Z")] string time)
    {
        var reason = $"line 2: key_expires_at is \"{time}\"";

        A_wrong_file_is_told_which_line_and_why("csv", $"key,value,key_expires_at\na,1,{time}", reason);
        A_wrong_file_is_told_which_line_and_why("jsonl", $"\n{{\"key\":1,\"value\":1,\"key_expires_at\":\"{time}\"}}", reason);
    }

    [Test]
    public void No_cell_is_a_formula_whether_a_spreadsheet_splits_at_commas_or_semicolons()
    {
        var lines = Encoding.UTF8.GetString(Export("csv", Samples.Rows(new Random(2), 10_000))).Split('\n');
        var afterSemicolons = lines.SelectMany(line => line.Split(';').Skip(1));
        var cells = lines.SelectMany(line => Regex.Matches(line, "(\"[^\"]*\")+|[^,]+").Select(match => match.Value));

        Assert.That(cells.Concat(afterSemicolons).Where(cell => Regex.IsMatch(cell, @"^(?!-[\d.]+$)[\s""]*[=+\-@＝]")), Is.Empty);
    }

    [TestCase("plain", "k,plain,")]
    [TestCase("-7.5", "k,-7.5,")]
    [TestCase(@"C:\new 'x'", @"k,C:\new 'x',")]
    [TestCase("a,\"b\"", "k,\"a,\"\"b\"\"\",")]
    [TestCase("=1+1", @"k,\x3d1+1,yes")]
    [TestCase("-2+3", @"k,\x2d2+3,yes")]
    [TestCase("a;@b\\", @"k,a;\x40b\\,yes")]
    [TestCase("two\nlines ", @"k,two\nlines\x20,yes")]
    public void Only_rows_that_need_it_are_escaped(string value, string line) => Assert.That(
        Encoding.UTF8.GetString(Export("csv", [new([(byte)'k'], Encoding.UTF8.GetBytes(value))])),
        Is.EqualTo($"key,value,escaped\n{line}\n"));

    [TestCase("key,value\na,é\nb,\n")]
    [TestCase("\ufeffkey,value\r\na,é\r\nb,")]
    [TestCase("key,value\ra,é\rb,\r")]
    [TestCase("sep=;\nKEY;Value\na;é\nb;\n")]
    [TestCase("key\tvalue\na\té\nb\t\n")]
    [TestCase("Stock of 5\" nails,,\n,,\n\n\"Key\",\"Value\",\n\n\"a\",\"é\",\n,,\n  \nb,\"\",\n\x1a")]
    [TestCase("key, value\na, é\nb, \n")]
    [TestCase(",value,note,key\n0,é,x,a\n1,,y,b\n")]
    public void Csv_is_read_as_people_save_it(string file) => Assert.That(Import("csv", file), Is.EqualTo(["a=é", "b="]));

    [TestCase("{\"key\":\"a\",\"value\":\"é\"}\n{\"key\":\"b\",\"value\":1.50,}")]
    [TestCase("\ufeff{ \"Value\": \"\\u00e9\", \"KEY\": \"a\" }\r\n\r\n"
        + "\ufeff{\"key\":{\"base64\":\"Yg==\"},\"value\":\"1.50\",\"n\":[]}\r\n")]
    public void Json_lines_are_read_as_people_save_them(string file) =>
        Assert.That(Import("jsonl", file), Is.EqualTo(["a=é", "b=1.50"]));

    [Test]
    public void A_hand_made_csv_is_taken_literally() => Assert.That(
        Import("csv", "key,value\na,C:\\new\\x41\nb,'=1\nc, x \nd,{\"n\":1}\ne,\"1\r\n\r\n2\"\nkey,value\n"),
        Is.EqualTo([@"a=C:\new\x41", "b='=1", "c= x ", "d={\"n\":1}", "e=1\r\n\r\n2", "key=value"]));

    [Test]
    public void Wide_encodings_need_no_option([Values("utf-16", "utf-16BE", "utf-32")] string name, [Values] bool isMarked)
    {
        var encoding = Encoding.GetEncoding(name);
        byte[] file = [.. isMarked ? encoding.Preamble : [], .. encoding.GetBytes("key,value\r\na,é😀\r\n")];

        Assert.That(Import("csv", file).Single().Value, Is.EqualTo("é😀"u8.ToArray()));
    }

    [Test]
    public void A_legacy_code_page_is_asked_for_and_never_guessed()
    {
        byte[] file = [.. "key,value\na,1\nb,"u8, 0x80, 0xE9];

        Assert.That(() => Import("csv", file), Throws.Exception.Message.Match(@"line 3: \\x80 is not utf-8.*--encoding"));
        Assert.That(Import("csv", file, TextEncodings.Named("cp1252"))[1].Value, Is.EqualTo("€é"u8.ToArray()));
    }

    [TestCase("csv", "\na,1\nb,2\n", "line 2: no header")]
    [TestCase("csv", "", "line 1: the file is empty")]
    [TestCase("jsonl", "[\n{}\n]", "makes such lines of an array")]
    [TestCase("csv", "key,value,Value\n", "line 1: two columns are named value")]
    [TestCase("csv", "title\nkey,value\na,\"1\n\n2\"\n\nb\n", "line 7: the value is missing")]
    [TestCase("csv", "key,value\r\na,\"1\r\n2\"\r\n,2\r\n", "line 4: the key is empty")]
    [TestCase("csv", "key,value\na,1,5\n", "line 2: cell 3 is under no heading")]
    [TestCase("csv", "key,value,escaped\na,1,5\n", "line 2: the escaped column")]
    [TestCase("csv", "key,value,escaped\na,\\q,yes\n", "line 2: unknown escape")]
    [TestCase("csv", "key,value\na,1\nb,\"open\nc,3\n", "line 3: the quotes")]
    [TestCase("csv", "key,value\na,5\" nail\nb,6\" nail\n", "line 2: the quotes")]
    [TestCase("csv", "key,value\na,\"x\" and \"y\"\n", "line 2: the quotes")]
    [TestCase("jsonl", "\n{\"key\":\"a\",\"value\":\"1\"\n", "line 2: the JSON goes wrong")]
    [TestCase("jsonl", "[{\"key\":\"a\",\"value\":\"1\"}]", "line 1: each line must be one object")]
    [TestCase("jsonl", "{\"key\":\"a\"}", "line 1: \"value\" is missing")]
    [TestCase("jsonl", "{\"key\":\"a\",\"value\":null}", "line 1: the value must be a string")]
    [TestCase("jsonl", "{\"key\":\"a\",\"Key\":\"b\",\"value\":\"\"}", "line 1: \"key\" is there twice")]
    [TestCase("jsonl", "{\"key\":{\"base64\":\"!\"},\"value\":\"\"}", "line 1: the key is not valid base64")]
    [TestCase("jsonl", "{\"key\":\"\\ud800\",\"value\":\"\"}", "line 1: a \\u escape is half")]
    public void A_wrong_file_is_told_which_line_and_why(string format, string file, string reason) =>
        Assert.That(() => Import(format, file), Throws.TypeOf<CommandException>().With.Message.Contains(reason));

    [TestCase(Limits.KeyBytes + 1, 0, "line 2: the key has 8193 bytes")]
    [TestCase(1, Limits.ValueBytes + 1, "line 2: the value has 1048577 bytes")]
    [TestCase(1, LineReader.LongestLine, "line 2: it is longer than 8 MiB")]
    public void The_limits_are_checked_while_reading(int keyLength, int valueLength, string reason) => Assert.That(
        () => Import("csv", $"key,value\n{new string('k', keyLength)},{new string('v', valueLength)}\n"),
        Throws.Exception.Message.Contains(reason).And.Property(nameof(CommandException.Code)).EqualTo(ErrorCode.TooLarge));

    [Test]
    public void An_open_quote_in_a_large_file_names_its_line() => Assert.That(
        () => Import("csv", "key,value\na,1\nb,\"\n" + string.Concat(Enumerable.Repeat($"k,{new string('v', 1000)}\n", 40_000))),
        Throws.TypeOf<CommandException>().With.Message.Contains("line 3: the row never ends"));

    [Test]
    public void A_mangled_file_is_read_or_refused_with_a_line([Values("csv", "jsonl")] string format)
    {
        var random = new Random(3);
        var refusals = new List<string>();
        for (var round = 0; round < 3_000; round++)
        {
            try
            {
                Import(format, Samples.Mutate(random, Export(format, Samples.ExpiringRows(random, 4))));
            }
            catch (CommandException refusal)
            {
                refusals.Add(refusal.Message);
            }
        }

        Assert.That(refusals.Count, Is.InRange(1, 2_999));
        Assert.That(refusals, Has.All.Match(@"^file, line \d+: "));
    }

    private static byte[] Export(string format, List<Row> rows) =>
        Samples.FileOf(rows, file => TransferFormat.Choose(format, "")
            .NewWriter(file, () => Task.FromResult(rows.Exists(row => row.ExpiresAt != Expiry.NoTime))).Result);

    private static List<Row> Import(string format, byte[] file, Encoding? encoding = null) =>
        [.. TransferFormat.Choose(format, "").ReadRows(new ImportSource(new MemoryStream(file), "file", encoding))];

    private static List<string> Import(string format, string file) =>
        Import(format, Encoding.UTF8.GetBytes(file)).ConvertAll(row =>
            Encoding.UTF8.GetString([.. row.Key, (byte)'=', .. row.Value]));
}
