using BenchmarkDotNet.Attributes;
using K2Fast.Protocol;
using K2Fast.Workloads;

namespace K2Fast.Perf;

/// <summary>Writing and walking the operations of a request: a put, a get and a put.</summary>
public class Codec
{
    private readonly byte[] _key = new byte[16];
    private readonly byte[] _value = new byte[Values.Length];
    private readonly byte[] _request = new byte[512];
    private int _length;

    [GlobalSetup]
    public void Fill() => _length = Write();

    [Benchmark]
    public int Write()
    {
        var rest = Operation.Write(_request, OperationKind.Put, _key, _value);
        rest = Operation.Write(rest, OperationKind.Get, _key, default);
        return _request.Length - Operation.Write(rest, OperationKind.Put, _key, _value).Length;
    }

    [Benchmark]
    public int Read()
    {
        var sum = 0;
        foreach (var operation in new Operations(_request.AsSpan(0, _length)))
            sum += (int)operation.Kind + operation.Key.Length + operation.Operand.Length;
        return sum;
    }
}
