using System.Text.Json;
using System.Text.Json.Serialization;
using K2Fast.Client;

namespace K2Fast.Tests.Client;

internal sealed partial class JsonTests : ClientFixture
{
    private static readonly Player Ada = new("Ada", 1);

    [Test]
    public async Task Values_are_plain_json_and_an_absent_one_is_the_default()
    {
        await Db.PutJsonAsync("reflected", Ada);
        await Db.PutJsonAsync("generated", Ada, Camel.Default.Player);

        Assert.That(await TextAsync("reflected"), Is.EqualTo("""{"Name":"Ada","Points":1}"""));
        Assert.That(await TextAsync("generated"), Is.EqualTo("""{"name":"Ada","points":1}"""));
        Assert.That(await Db.GetJsonAsync<Player>("reflected"), Is.EqualTo(Ada));
        Assert.That(await Db.GetJsonAsync("generated", Camel.Default.Player), Is.EqualTo(Ada));
        Assert.That(await Db.GetJsonAsync<Player>("absent"), Is.Null);
        Assert.That(await Db.GetJsonAsync<int?>("absent"), Is.Null);
    }

    [Test]
    public async Task A_transaction_reads_its_own_values()
    {
        await using var tx = await Db.BeginAsync();
        tx.PutJson("reflected", Ada);
        tx.PutJson("generated", Ada, Camel.Default.Player);

        Assert.That(await tx.GetJsonAsync<Player>("reflected"), Is.EqualTo(Ada));
        Assert.That(await tx.GetJsonAsync("generated", Camel.Default.Player), Is.EqualTo(Ada));
    }

    [Test]
    public async Task A_batch_takes_values_with_the_callers_options()
    {
        var result = await Db.ExecuteAsync(new Batch().Put("k", K2Json.Serialize(Ada, JsonSerializerOptions.Web)).Get("k"));

        Assert.That($"{result[0]}", Is.EqualTo("""{"name":"Ada","points":1}"""));
        Assert.That(K2Json.Deserialize<Player>(result[0], JsonSerializerOptions.Web), Is.EqualTo(Ada));
    }

    [Test]
    public async Task A_value_of_another_form_names_its_key_and_rolls_back([Values("", "not json", "[1]")] string stored)
    {
        await Db.PutAsync("player/1", stored);

        var failure = Assert.ThrowsAsync<JsonException>(() => Db.RunAsync(async tx =>
        {
            tx.Put("written", "first");
            await tx.GetJsonAsync<Player>("player/1");
        }));

        Assert.That(failure!.Message, Does.Contain("player/1").And.Contain("as Player"));
        Assert.That(await TextAsync("written"), Is.Null);
    }

    internal sealed record Player(string Name, int Points);

    [JsonSourceGenerationOptions(JsonSerializerDefaults.Web)]
    [JsonSerializable(typeof(Player))]
    private sealed partial class Camel : JsonSerializerContext;
}
