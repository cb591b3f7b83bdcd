using System.Text;

namespace K2Fast.Perf.Paper;

/// <summary>A table in Markdown. Fractions keep about three digits.</summary>
internal sealed class Table
{
    private readonly StringBuilder _text = new();

    public Table(params string[] headings)
    {
        Add([.. headings]);
        _text.Append('|').Insert(_text.Length, "---|", headings.Length).Append('\n');
    }

    public void Add(params object[] cells) => _text.Append("| ").AppendJoin(" | ", cells.Select(TextOf)).Append(" |\n");

    public override string ToString() => _text.ToString();

    private static string TextOf(object cell) => cell switch
    {
        double.NaN => "",
        bool truth => truth ? "yes" : "**no**",
        int or long or double and >= 100.0 => $"{cell:N0}",
        double and >= 10.0 => $"{cell:N1}",
        double => $"{cell:N2}",
        _ => $"{cell}",
    };
}
