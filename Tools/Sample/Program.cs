using K2Fast.Client;
using K2Fast.Sample;

var builder = WebApplication.CreateBuilder(args);
builder.Services.AddK2Fast(builder.Configuration.GetConnectionString("K2Fast") ?? "127.0.0.1:7520");
builder.Services.AddHealthChecks().AddCheck<K2HealthCheck>("k2fast");
builder.Services.AddSingleton<Shop>();
builder.Services.AddProblemDetails().AddExceptionHandler<Failures>();

var app = builder.Build();
app.UseExceptionHandler();
app.MapHealthChecks("/health");

app.MapPut("/products/{name}", async (string name, Product product, Shop shop, CancellationToken cancellation) =>
{
    await shop.StockAsync(name, product, cancellation);
    return Results.NoContent();
});

app.MapGet("/products/{name}", async (string name, Shop shop, CancellationToken cancellation) =>
    await shop.FindAsync(name, cancellation) is { } product ? Results.Ok(product) : Results.NotFound());

app.MapPut(
    "/customers/{customer}/orders/{id}",
    (string customer, string id, Basket basket, Shop shop, CancellationToken cancellation) =>
        shop.OrderAsync(customer, id, basket, cancellation));

app.MapGet("/customers/{customer}/orders", (string customer, string? after, Shop shop, CancellationToken cancellation) =>
    shop.OrdersOfAsync(customer, after, cancellation));

app.Run();
