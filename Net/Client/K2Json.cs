using System.Diagnostics.CodeAnalysis;
using System.Text.Json;
using System.Text.Json.Serialization.Metadata;

namespace K2Fast.Client;

/// <summary>
/// Typed values, kept as JSON in UTF-8. Without a <see cref="JsonTypeInfo{T}"/>, they use reflection and the serializer's default
/// options. An absent key reads as the type's default, so ask for <c>int?</c> rather than <c>int</c> to tell it from 0.
/// </summary>
public static class K2Json
{
    private const string Reflects = "It finds the type's members by reflection. Use the overload that takes a JsonTypeInfo.";

    /// <summary>Encodes a value, as for a batch or a put with a time to live.</summary>
    public static Bytes Serialize<T>(T value, JsonTypeInfo<T> typeInfo) => JsonSerializer.SerializeToUtf8Bytes(value, typeInfo);

    /// <inheritdoc cref="Serialize{T}(T, JsonTypeInfo{T})"/>
    [RequiresUnreferencedCode(Reflects), RequiresDynamicCode(Reflects)]
    public static Bytes Serialize<T>(T value, JsonSerializerOptions? options = null) =>
        JsonSerializer.SerializeToUtf8Bytes(value, options);

    /// <summary>Decodes a value, as from a scan, a batch or a feed. Null gives the type's default.</summary>
    /// <exception cref="JsonException">The value is not JSON of this type.</exception>
    public static T? Deserialize<T>(Bytes? value, JsonTypeInfo<T> typeInfo) =>
        value is { } json ? JsonSerializer.Deserialize(json.Span, typeInfo) : default;

    /// <inheritdoc cref="Deserialize{T}(Bytes?, JsonTypeInfo{T})"/>
    [RequiresUnreferencedCode(Reflects), RequiresDynamicCode(Reflects)]
    public static T? Deserialize<T>(Bytes? value, JsonSerializerOptions? options = null) =>
        value is { } json ? JsonSerializer.Deserialize<T>(json.Span, options) : default;

    /// <summary>Reads a key's value and decodes it, or returns the type's default if the key is absent.</summary>
    /// <exception cref="JsonException">The value is not JSON of this type.</exception>
    public static async ValueTask<T?> GetJsonAsync<T>(
        this K2Client client, Bytes key, JsonTypeInfo<T> typeInfo, CancellationToken cancellationToken = default) =>
        Decode(key, await client.GetAsync(key, cancellationToken).ConfigureAwait(false), typeInfo);

    /// <inheritdoc cref="GetJsonAsync{T}(K2Client, Bytes, JsonTypeInfo{T}, CancellationToken)"/>
    [RequiresUnreferencedCode(Reflects), RequiresDynamicCode(Reflects)]
    public static ValueTask<T?> GetJsonAsync<T>(this K2Client client, Bytes key, CancellationToken cancellationToken = default) =>
        client.GetJsonAsync(key, Reflect<T>(), cancellationToken);

    /// <inheritdoc cref="GetJsonAsync{T}(K2Client, Bytes, JsonTypeInfo{T}, CancellationToken)"/>
    public static async ValueTask<T?> GetJsonAsync<T>(
        this ReadTransaction transaction, Bytes key, JsonTypeInfo<T> typeInfo, CancellationToken cancellationToken = default) =>
        Decode(key, await transaction.GetAsync(key, cancellationToken).ConfigureAwait(false), typeInfo);

    /// <inheritdoc cref="GetJsonAsync{T}(K2Client, Bytes, JsonTypeInfo{T}, CancellationToken)"/>
    [RequiresUnreferencedCode(Reflects), RequiresDynamicCode(Reflects)]
    public static ValueTask<T?> GetJsonAsync<T>(
        this ReadTransaction transaction, Bytes key, CancellationToken cancellationToken = default) =>
        transaction.GetJsonAsync(key, Reflect<T>(), cancellationToken);

    /// <summary>Reads and decodes a key's value, and claims the key, so that writing it cannot conflict.</summary>
    /// <exception cref="JsonException">The value is not JSON of this type.</exception>
    public static async ValueTask<T?> GetJsonForUpdateAsync<T>(
        this Transaction transaction, Bytes key, JsonTypeInfo<T> typeInfo, CancellationToken cancellationToken = default) =>
        Decode(key, await transaction.GetForUpdateAsync(key, cancellationToken).ConfigureAwait(false), typeInfo);

    /// <inheritdoc cref="GetJsonForUpdateAsync{T}(Transaction, Bytes, JsonTypeInfo{T}, CancellationToken)"/>
    [RequiresUnreferencedCode(Reflects), RequiresDynamicCode(Reflects)]
    public static ValueTask<T?> GetJsonForUpdateAsync<T>(
        this Transaction transaction, Bytes key, CancellationToken cancellationToken = default) =>
        transaction.GetJsonForUpdateAsync(key, Reflect<T>(), cancellationToken);

    /// <summary>Sets a key to a value's JSON, and returns the commit's timestamp.</summary>
    public static ValueTask<Timestamp> PutJsonAsync<T>(
        this K2Client client, Bytes key, T value, JsonTypeInfo<T> typeInfo, CancellationToken cancellationToken = default) =>
        client.PutAsync(key, Serialize(value, typeInfo), cancellationToken);

    /// <inheritdoc cref="PutJsonAsync{T}(K2Client, Bytes, T, JsonTypeInfo{T}, CancellationToken)"/>
    [RequiresUnreferencedCode(Reflects), RequiresDynamicCode(Reflects)]
    public static ValueTask<Timestamp> PutJsonAsync<T>(
        this K2Client client, Bytes key, T value, CancellationToken cancellationToken = default) =>
        client.PutAsync(key, Serialize(value), cancellationToken);

    /// <summary>Sets a key to a value's JSON.</summary>
    public static void PutJson<T>(this Transaction transaction, Bytes key, T value, JsonTypeInfo<T> typeInfo) =>
        transaction.Put(key, Serialize(value, typeInfo));

    /// <inheritdoc cref="PutJson{T}(Transaction, Bytes, T, JsonTypeInfo{T})"/>
    [RequiresUnreferencedCode(Reflects), RequiresDynamicCode(Reflects)]
    public static void PutJson<T>(this Transaction transaction, Bytes key, T value) => transaction.Put(key, Serialize(value));

    [RequiresUnreferencedCode(Reflects), RequiresDynamicCode(Reflects)]
    private static JsonTypeInfo<T> Reflect<T>() => (JsonTypeInfo<T>)JsonSerializerOptions.Default.GetTypeInfo(typeof(T));

    private static T? Decode<T>(Bytes key, Bytes? value, JsonTypeInfo<T> typeInfo)
    {
        try
        {
            return Deserialize(value, typeInfo);
        }
        catch (JsonException failure)
        {
            var message = $"cannot read the value of {KeyText.Quote(key.Span)} as {typeof(T).Name}: {failure.Message}";
            throw new JsonException(message, failure.Path, failure.LineNumber, failure.BytePositionInLine, failure);
        }
    }
}
