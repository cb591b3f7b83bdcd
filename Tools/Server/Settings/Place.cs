using Tomlyn.Syntax;

namespace K2Fast.Server;

/// <summary>A line of a file, counted from 1.</summary>
internal readonly record struct Place(string Path, int Line)
{
    public static Place Of(SyntaxNode node, string path) => new(path, node.Span.Start.Line + 1);

    public NodeException Mistake(string message) => new(ErrorCode.Invalid, $"{Path}, line {Line}: {message}");
}
