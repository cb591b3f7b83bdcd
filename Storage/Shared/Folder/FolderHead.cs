using System.Globalization;
using K2Fast.Protocol;

namespace K2Fast.Storage;

/// <summary>
/// Compare and swap without a lock. The head is a folder with one token in it: an empty file whose name gives the revision, and
/// the file that holds the value. A swap writes its value to a file of its own, and then renames the token. That fails if
/// anybody has renamed it first, and a name never comes back. A writer has two files and uses them in turn, so that only its
/// first swap needs space.
/// </summary>
internal sealed class FolderHead(LocalFolder disk, string folder) : IHead
{
    private const string DraftPrefix = "head.new-";
    private const string TokenPrefix = "token-";
    private const int RevisionDigits = 19;

    /// <summary>A listing may miss a token that is being renamed, but not so many times in a row.</summary>
    private const int Listings = 100;

    private readonly string _path = HeadFormat.PathIn(folder);
    private Token? _seen;
    private bool _isSeenOwn;

    public static bool IsDraft(string name) => name.StartsWith(DraftPrefix, StringComparison.Ordinal);

    public byte[]? Read()
    {
        _isSeenOwn = false;
        while ((_seen = FindToken()) is { } token)
        {
            // Once the token has moved on, the file may be rewritten or deleted at any moment.
            try
            {
                var value = ReadValue(Path.Join(_path, token.ValueName));
                if (IsCurrent(token))
                    return value;
            }
            catch (IOException)
            {
                if (IsCurrent(token))
                    throw;
            }
        }

        return null;
    }

    public bool TrySwap(ReadOnlySpan<byte> value)
    {
        var revision = (_seen?.Revision ?? 0) + 1;
        var next = new Token(revision, _isSeenOwn ? _seen!.Writer : $"{revision:D19}-{disk.NewSalt():x16}");
        byte[] bytes = [.. BitConverter.GetBytes(value.Length), .. value];
        if (!(_seen is null ? TryCreate(next, bytes) : TryAdvance(_seen, next, bytes)))
            return false;

        var isNewWriter = !_isSeenOwn;
        (_seen, _isSeenOwn) = (next, true);
        try
        {
            disk.SyncFolder(revision == 1 ? folder : _path);
            if (isNewWriter)
                DeleteEarlierWriters(next);
        }
        catch (DiskFullException failure)
        {
            throw new IOException($"{_path} may or may not have been changed: the disk is full", failure);
        }

        return true;
    }

    public void Dispose()
    {
        // It keeps nothing open.
    }

    private static long? RevisionAt(ReadOnlySpan<char> name) => name.Length > RevisionDigits
        && long.TryParse(name[..RevisionDigits], NumberStyles.None, CultureInfo.InvariantCulture, out var revision)
        ? revision
        : null;

    private static void WriteValue(IDiskFile file, byte[] bytes)
    {
        using (file)
        {
            file.Write(0, bytes);
            file.Sync();
        }
    }

    private bool IsCurrent(Token token) => disk.Exists(Path.Join(_path, token.Name));

    private Token? FindToken()
    {
        for (var listing = 0; listing < Listings; listing++)
        {
            if (!disk.Exists(_path))
                return null;

            var name = disk.List(_path)?.LastOrDefault(name => name.StartsWith(TokenPrefix, StringComparison.Ordinal));
            if (name?[TokenPrefix.Length..] is { } rest && RevisionAt(rest) is { } revision
                && new Token(revision, rest[(RevisionDigits + 1)..]) is var token && token.Name == name)
            {
                return token;
            }
        }

        throw new DamageException(_path, 0, "the head's token is missing");
    }

    private byte[] ReadValue(string path)
    {
        using var file = disk.Open(path, FileUse.Read);
        var bytes = new byte[Math.Min(file.Length, sizeof(int) + HeadFormat.MaxBytes)];
        ReadOnlySpan<byte> rest = bytes.AsSpan(0, file.Read(0, bytes));
        return Frame.TryTake(ref rest, out int length) && (uint)length <= (uint)rest.Length
            ? rest[..length].ToArray()
            : throw new DamageException(path, 0, "the head is cut short");
    }

    /// <summary>The folder comes into being whole, since one cannot be renamed onto another that holds anything.</summary>
    private bool TryCreate(Token first, byte[] bytes)
    {
        var draft = Path.Join(folder, DraftPrefix + first.Writer);
        if (!disk.Exists(folder))
            disk.CreateFolder(folder);
        disk.CreateFolder(draft);
        try
        {
            CreateValues(draft, first, bytes);
            disk.Create(Path.Join(draft, first.Name), FileUse.Write).Dispose();
            disk.SyncFolder(draft);
            disk.Rename(draft, _path);
            return true;
        }
        catch (IOException)
        {
            disk.DeleteFolder(draft);
            if (disk.Exists(_path))
                return false;
            throw;
        }
    }

    private bool TryAdvance(Token current, Token next, byte[] bytes)
    {
        try
        {
            if (_isSeenOwn)
            {
                WriteValue(disk.Open(Path.Join(_path, next.ValueName), FileUse.Write), bytes);
            }
            else
            {
                CreateValues(_path, next, bytes);
                disk.SyncFolder(_path);
            }

            disk.Rename(Path.Join(_path, current.Name), Path.Join(_path, next.Name));
            return true;
        }
        catch (IOException)
        {
            // A rename that reports a failure may still have taken place.
            if (IsCurrent(next))
                throw new IOException($"{_path} may or may not have been changed");
            if (!IsCurrent(current))
                return false;
            if (!_isSeenOwn)
                Array.ForEach(next.ValueNames, name => disk.Delete(Path.Join(_path, name)));
            throw;
        }
    }

    private void CreateValues(string parent, Token token, byte[] bytes)
    {
        foreach (var name in token.ValueNames)
            WriteValue(disk.Create(Path.Join(parent, name), FileUse.Write), bytes);
    }

    /// <summary>
    /// A writer's name begins with its first revision. Any other that is not later than this one has lost, or been replaced.
    /// </summary>
    private void DeleteEarlierWriters(Token own)
    {
        foreach (var name in (disk.List(_path) ?? []).Except(own.ValueNames).Where(name => RevisionAt(name) <= own.Revision))
            disk.Delete(Path.Join(_path, name));
    }

    private sealed record Token(long Revision, string Writer)
    {
        public string Name => $"{TokenPrefix}{Revision:D19}-{Writer}";

        public string[] ValueNames => [$"{Writer}.0", $"{Writer}.1"];

        public string ValueName => ValueNames[Revision % 2];
    }
}
