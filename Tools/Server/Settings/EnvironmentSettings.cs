using System.Collections;

namespace K2Fast.Server;

/// <summary>Settings from the environment, as in a container: <c>K2FAST_SERVE_MEMORY</c> is the setting <c>memory</c>.</summary>
internal static class EnvironmentSettings
{
    public const string Prefix = "K2FAST_SERVE_";

    /// <summary>It names the file, as <c>--config</c> does.</summary>
    public const string ConfigVariable = Prefix + "CONFIG";

    /// <summary>A variable that is empty counts as not set, since many tools cannot take one away.</summary>
    /// <exception cref="NodeException">It names the variable at fault.</exception>
    public static NodeSettings Apply(NodeSettings settings, IDictionary environment)
    {
        var known = NodeFile.All.ToDictionary(setting => Prefix + setting.Name.ToUpperInvariant());
        var variables = environment.Keys.Cast<string>().Where(name => name.StartsWith(Prefix, StringComparison.Ordinal));
        foreach (var variable in variables.Order(StringComparer.Ordinal))
        {
            if (variable == ConfigVariable || environment[variable] is not string { Length: > 0 } text)
                continue;
            if (!known.TryGetValue(variable, out var setting))
            {
                var unknown = Spelling.Unknown("setting", variable[Prefix.Length..], [.. known.Keys.Select(NameIn)]);
                throw new NodeException(ErrorCode.Invalid, $"{variable} is set, but {unknown}");
            }

            try
            {
                settings = setting.Apply(settings, text);
            }
            catch (FormatException failure)
            {
                throw new NodeException(ErrorCode.Invalid, $"bad value '{text}' for {variable}: {failure.Message}");
            }
        }

        return settings;
    }

    private static string NameIn(string variable) => variable[Prefix.Length..];
}
