using System.Reflection;
using K2Fast.Client;

namespace K2Fast.Tests.Deploy;

/// <summary>
/// What a user's program can depend on in the client's two assemblies, one fact a line. It is read from the compiled code, so no
/// edit of PublicAPI.Shipped.txt changes it. Releases have saved these lines, so their form must stay as it is.
/// </summary>
internal static class PublicApi
{
    private const BindingFlags Declared =
        BindingFlags.Public | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;

    public static IEnumerable<string> Describe() => new[] { typeof(K2Client), typeof(ErrorCode) }
        .SelectMany(type => type.Assembly.GetExportedTypes())
        .SelectMany(type => FactsOf(type).Select(fact => $"{type}: {fact}"))
        .Order(StringComparer.Ordinal);

    private static IEnumerable<string> FactsOf(Type type)
    {
        yield return $"in {type.Assembly.GetName().Name}";
        if (!type.IsSealed)
            yield return "not sealed";
        for (var parent = type.BaseType; parent is not null; parent = parent.BaseType)
            yield return $"extends {parent}";
        foreach (var contract in type.GetInterfaces().Where(contract => contract.IsVisible))
            yield return $"implements {contract}";
        foreach (var field in type.GetFields(Declared))
            yield return $"{field.FieldType} {field.Name}{(field.IsLiteral ? $" = {field.GetRawConstantValue()}" : "")}";
        foreach (var constructor in type.GetConstructors())
            yield return $"new({ParametersOf(constructor)})";
        foreach (var method in type.GetMethods(Declared))
            yield return $"{(method.IsStatic ? "static " : "")}{ResultOf(method)} {method.Name}({ParametersOf(method)})";
    }

    /// <summary>A modifier tells an <c>init</c> from a <c>set</c>, which compiled callers cannot swap.</summary>
    private static string ResultOf(MethodInfo method) =>
        string.Join(' ', method.ReturnParameter.GetRequiredCustomModifiers().Append(method.ReturnType));

    private static string ParametersOf(MethodBase method) => string.Join(", ", method.GetParameters().Select(each =>
        $"{each.ParameterType} {each.Name}{(each.IsOptional ? $" = {each.RawDefaultValue ?? "default"}" : "")}"));
}
