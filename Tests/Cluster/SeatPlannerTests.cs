using CsCheck;
using K2Fast.Server;
using K2Fast.Tests.Support;

namespace K2Fast.Tests.Cluster;

internal sealed class SeatPlannerTests
{
    private static readonly Gen<Standing> Standings = Gen.Frequency((3, Gen.Const(Standing.Fit)), (1, Gen.Enum<Standing>()));

    /// <summary>Up to 6 nodes and 24 copies, some of them unowned.</summary>
    private static readonly Gen<(Copy[] Copies, Candidate[] Nodes)> Regions =
        from kinds in Gen.Select(Gen.Int[1, 4], Standings).Array[1, 6]
        let nodes = kinds.Select((kind, index) => new Candidate(index + 1, kind.Item1, kind.Item2)).ToArray()
        from places in Gen.Select(Gen.Int[0, 2], Gen.Int[-1, nodes.Length - 1], Gen.Int[0, 3]).Array[1, 24]
        select (places.Select((place, shard) => CopyAt(shard, place, nodes)).ToArray(), nodes);

    [Test]
    public void A_plan_seats_every_copy_on_a_fit_node_if_there_is_one() => ForRegionsWithAFitNode((copies, fit, plan) =>
    {
        Assert.That(plan.Select(copy => copy with { Seat = null }), Is.EqualTo(copies.Select(copy => copy with { Seat = null })));
        Assert.That(plan.All(copy => fit.Any(node => node.Node == copy.Seat?.Node && copy.Seat.Value.Core < node.Cores)));
    });

    [Test]
    public void No_move_could_make_a_plan_more_even() =>
        ForRegionsWithAFitNode((_, fit, plan) => Assert.That(IsEven(plan, fit)));

    [Test]
    public void No_move_could_be_left_out() => ForRegionsWithAFitNode((copies, fit, plan) =>
    {
        foreach (var stayer in copies.Except(plan).Where(copy => fit.Any(node => node.Node == copy.Seat?.Node)))
        {
            Assert.That(IsEven([.. plan.Select(copy => copy.Shard == stayer.Shard ? stayer : copy)], fit), Is.False);
            var takers = plan.Except(copies).Where(copy => copy.IsPrimary == stayer.IsPrimary).Select(copy => copy.Seat?.Node);
            Assert.That(takers, Has.None.EqualTo(stayer.Seat?.Node), "a node both gives and takes");
        }
    });

    [Test]
    public void The_order_of_the_facts_does_not_matter() => Properties.ForAll(Regions, region => Assert.That(
        SeatPlanner.Plan(Enumerable.Reverse(region.Copies), [.. Enumerable.Reverse(region.Nodes)]),
        Is.EqualTo(SeatPlanner.Plan(region.Copies, region.Nodes))), count: 300);

    [Test]
    public void Moves_made_in_any_order_come_to_rest_and_no_copy_moves_twice() =>
        Properties.ForAll(Gen.Select(Regions, Gen.Int), given =>
        {
            var ((copies, nodes), dice) = (given.Item1, new Random(given.Item2));
            var moved = new HashSet<int>();
            while (SeatPlanner.Plan(copies, nodes).Except(copies).ToArray() is { Length: > 0 } moves)
            {
                var move = moves[dice.Next(moves.Length)];
                Assert.That(moved.Add(move.Shard), $"shard {move.Shard} moves again");
                copies[move.Shard] = move;
            }
        }, count: 500);

    [Test]
    public void No_copy_is_sent_to_a_node_that_lacks_the_memory_and_none_is_left_out_that_a_fit_node_could_take() =>
        Properties.ForAll(Gen.Select(Regions, Gen.Int[0, 23].Array[0, 40].Array[6]), given =>
        {
            var (copies, sound) = given.Item1;
            var nodes = sound.Zip(given.Item2, (node, tooLarge) => node with { NoMemoryFor = tooLarge }).ToArray();

            var plan = SeatPlanner.Plan(copies, nodes);

            foreach (var moved in plan.Where(copy => copy.Seat?.Node != copies[copy.Shard].Seat?.Node))
                Assert.That(nodes.Single(node => node.Node == moved.Seat?.Node).HasMemoryFor(moved.Shard));
            foreach (var left in plan.Where(copy => copy.Seat is null))
                Assert.That(nodes.Any(node => node.Standing == Standing.Fit && node.HasMemoryFor(left.Shard)), Is.False);
        }, count: 500);

    [Test]
    public void A_new_node_takes_a_share_of_each_span_and_spreads_it_over_its_cores()
    {
        var copies = Enumerable.Range(0, 8).Select(shard => new Copy(shard, shard / 4, IsPrimary: true, new Seat(1, shard % 2)));

        var plan = SeatPlanner.Plan(copies, [new(1, Cores: 2, Standing.Fit), new(2, Cores: 2, Standing.Fit)]);

        Assert.That(plan.CountBy(copy => copy.Seat!.Value).Select(seat => seat.Value), Is.EqualTo(new[] { 2, 2, 2, 2 }));
        Assert.That(plan.Where(copy => copy.Seat?.Node == 2).Select(copy => copy.Span), Is.EqualTo(new[] { 0, 0, 1, 1 }));
    }

    [Test]
    public void With_no_fit_node_holders_keep_their_copies_and_the_best_of_the_rest_takes_the_others()
    {
        Copy[] copies = [new(0, 0, true, new Seat(1, 0)), new(1, 0, true, null), new(2, 0, true, new Seat(3, 0))];
        Candidate[] nodes = [new(1, 1, Standing.Unfit), new(2, 1, Standing.Draining), new(3, 1, Standing.Leaving)];

        var plan = SeatPlanner.Plan(copies, nodes);

        Assert.That(plan.Select(copy => copy.Seat?.Node), Is.EqualTo(new[] { 1, 2, 2 }));
    }

    [Test]
    public void Nothing_is_planned_when_every_node_is_leaving()
    {
        Copy[] copies = [new(0, 0, true, new Seat(1, 0)), new(1, 0, true, null)];

        Assert.That(SeatPlanner.Plan(copies, [new(1, 1, Standing.Leaving), new(2, 1, Standing.Leaving)]), Is.EqualTo(copies));
    }

    private static Copy CopyAt(int shard, (int Span, int Node, int Core) place, Candidate[] nodes) => new(
        shard, place.Span, IsPrimary: place.Span != 2,
        place.Node < 0 ? null : new Seat(nodes[place.Node].Node, place.Core % nodes[place.Node].Cores));

    private static void ForRegionsWithAFitNode(Action<Copy[], Candidate[], IReadOnlyList<Copy>> check) => Properties.ForAll(
        Regions.Where(region => region.Nodes.Any(node => node.Standing == Standing.Fit)),
        region => check(
            region.Copies,
            [.. region.Nodes.Where(node => node.Standing == Standing.Fit)],
            SeatPlanner.Plan(region.Copies, region.Nodes)),
        count: 500);

    private static bool IsEven(IReadOnlyList<Copy> plan, Candidate[] fit) => new[] { true, false }.All(isPrimary =>
    {
        int Count(Candidate node) => plan.Count(copy => copy.IsPrimary == isPrimary && copy.Seat?.Node == node.Node);
        return fit.All(giver => fit.All(taker => (Count(taker) + 1) * giver.Cores >= Count(giver) * taker.Cores));
    });
}
