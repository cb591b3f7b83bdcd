using System.Runtime.InteropServices;

namespace K2Fast.Storage;

/// <summary>The part of librados that a log needs. A call that fails returns its error number, negated.</summary>
internal static partial class RadosCalls
{
    public const string Library = "librados.so.2";

    public const int NotPermitted = -1;
    public const int NoSuchObject = -DiskCalls.NoSuchFile;
    public const int AccessDenied = -13;
    public const int AlreadyExists = -17;
    public const int Blocklisted = -108;
    public const int TimedOut = -110;
    public const int GuardFailed = -125;

    public const byte IsEqual = 1;

    /// <summary>On a full pool, a change that lengthens no object goes through. Any other fails instead of waiting.</summary>
    public const int TryWhenFull = 64;

    [LibraryImport(Library, EntryPoint = "rados_create2", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int CreateClient(out nint client, string clusterName, string user, ulong flags);

    [LibraryImport(Library, EntryPoint = "rados_conf_read_file", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int ReadConfig(nint client, string path);

    [LibraryImport(Library, EntryPoint = "rados_conf_set", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int SetOption(nint client, string option, string value);

    [LibraryImport(Library, EntryPoint = "rados_connect")]
    public static partial int Connect(nint client);

    /// <summary>The caller frees the text.</summary>
    [LibraryImport(Library, EntryPoint = "rados_getaddrs")]
    public static partial int GetAddress(nint client, out nint text);

    [LibraryImport(Library, EntryPoint = "rados_shutdown")]
    public static partial void ShutDown(nint client);

    [LibraryImport(Library, EntryPoint = "rados_ioctx_create", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int OpenPool(nint client, string name, out nint pool);

    [LibraryImport(Library, EntryPoint = "rados_ioctx_set_namespace", StringMarshalling = StringMarshalling.Utf8)]
    public static partial void SetNamespace(nint pool, string name);

    [LibraryImport(Library, EntryPoint = "rados_ioctx_destroy")]
    public static partial void ClosePool(nint pool);

    [LibraryImport(Library, EntryPoint = "rados_read", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Read(nint pool, string name, Span<byte> bytes, nint count, long offset);

    [LibraryImport(Library, EntryPoint = "rados_stat", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Stat(nint pool, string name, out long length, out long modifiedAt);

    [LibraryImport(Library, EntryPoint = "rados_nobjects_list_open")]
    public static partial int OpenListing(nint pool, out nint listing);

    [LibraryImport(Library, EntryPoint = "rados_nobjects_list_next")]
    public static partial int NextListed(nint listing, out nint name, nint key, nint inNamespace);

    [LibraryImport(Library, EntryPoint = "rados_nobjects_list_close")]
    public static partial void CloseListing(nint listing);

    [LibraryImport(Library, EntryPoint = "rados_create_write_op")]
    public static partial nint NewChange();

    [LibraryImport(Library, EntryPoint = "rados_release_write_op")]
    public static partial void ReleaseChange(nint change);

    [LibraryImport(Library, EntryPoint = "rados_write_op_operate", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Apply(nint change, nint pool, string name, nint modifiedAt, int flags);

    [LibraryImport(Library, EntryPoint = "rados_write_op_assert_exists")]
    public static partial void RequireObject(nint change);

    [LibraryImport(Library, EntryPoint = "rados_write_op_cmpxattr", StringMarshalling = StringMarshalling.Utf8)]
    public static partial void RequireAttribute(nint change, string name, byte comparison, ReadOnlySpan<byte> value, nint length);

    [LibraryImport(Library, EntryPoint = "rados_write_op_setxattr", StringMarshalling = StringMarshalling.Utf8)]
    public static partial void SetAttribute(nint change, string name, ReadOnlySpan<byte> value, nint length);

    [LibraryImport(Library, EntryPoint = "rados_write_op_create")]
    public static partial void Create(nint change, int isExclusive, nint category);

    [LibraryImport(Library, EntryPoint = "rados_write_op_write")]
    public static partial void Write(nint change, ReadOnlySpan<byte> bytes, nint count, long offset);

    [LibraryImport(Library, EntryPoint = "rados_write_op_append")]
    public static partial void Append(nint change, ReadOnlySpan<byte> bytes, nint count);

    [LibraryImport(Library, EntryPoint = "rados_write_op_truncate")]
    public static partial void SetLength(nint change, long length);

    [LibraryImport(Library, EntryPoint = "rados_write_op_remove")]
    public static partial void Remove(nint change);
}
