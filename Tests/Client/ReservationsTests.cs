using System.Text;
using K2Fast.Client;
using K2Fast.Protocol;

namespace K2Fast.Tests.Client;

internal sealed class ReservationsTests
{
    [Test]
    public void Each_key_is_reserved_once_in_the_order_it_was_written()
    {
        var reservations = new Reservations();

        Assert.That(After(reservations, "b", "a", "b"), Is.EqualTo("b a"));
        Assert.That(After(reservations, "a"), Is.EqualTo("b a"));
    }

    [Test]
    public void New_keys_widen_the_reservation_until_it_holds_everything()
    {
        var reservations = new Reservations();

        Assert.That(After(reservations, "log/11"), Is.EqualTo("log/11"));
        Assert.That(After(reservations, "log/12"), Is.EqualTo("[log/11,log/12\0)"));
        Assert.That(After(reservations, "log/13"), Is.EqualTo("[log/1,log/2)"));
        Assert.That(After(reservations, "log/19"), Is.EqualTo("[log/1,log/2)"));
        Assert.That(After(reservations, "log/20"), Is.EqualTo("[lo,lp)"));
        Assert.That(After(reservations, "m"), Is.EqualTo("[,)"));
    }

    [Test]
    public void Too_many_keys_become_the_range_that_spans_them()
    {
        var keys = Enumerable.Range(1000, 3000).Select(number => $"k{number}").Append("a").ToArray();

        Assert.That(After(new Reservations(), keys), Is.EqualTo("[a,k3999\0)"));
    }

    private static string After(Reservations reservations, params string[] keys)
    {
        var (tried, step, shown) = (new OperationBuffer(), new OperationBuffer(), new List<string>());
        foreach (var key in keys)
            tried.Append(OperationKind.Reserve, Encoding.UTF8.GetBytes(key), default);
        reservations.Learn(tried.Span);
        reservations.WriteTo(step);
        foreach (var operation in new Operations(step.Span))
        {
            var (from, to) = KeyRange.Of(operation);
            shown.Add(operation.Kind == OperationKind.Reserve ? $"{from}" : $"[{from},{to})");
        }

        return string.Join(' ', shown);
    }
}
