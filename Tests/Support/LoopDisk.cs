namespace K2Fast.Tests.Support;

/// <summary>
/// An ext4 file system in an image file. The image has only what was flushed, so a copy of it is what a power cut would leave.
/// </summary>
internal sealed class LoopDisk(string folder, string image) : IAsyncDisposable
{
    public static async Task<LoopDisk> CreateAsync(string folder, string image)
    {
        await RunAsync("/usr/sbin/mkfs.ext4", "-q", "-b", "4096", "-J", "size=4", image, "1G");
        var disk = new LoopDisk(Directory.CreateDirectory(folder).FullName, image);
        await disk.MountAsync();
        return disk;
    }

    /// <summary>Loses all that has not been flushed. Nothing may have a file open in the folder.</summary>
    public async Task CutPowerAsync()
    {
        var copy = $"{image}.cut";
        await RunAsync("cp", "--sparse=always", image, copy);
        await RunAsync("umount", folder);
        File.Move(copy, image, overwrite: true);
        await MountAsync();
    }

    /// <summary>Lazily, so that it goes even if a server still has files open in it.</summary>
    public async ValueTask DisposeAsync() => await RunAsync("umount", "--lazy", folder);

    private static async Task RunAsync(string program, params string[] arguments)
    {
        var outcome = await K2FastProcess.RunToolAsync(program, arguments, input: []);
        Assert.That(outcome.ExitCode, Is.Zero, $"This test needs the right to mount a loop device, as root has. {outcome}");
    }

    /// <summary>These options keep the file system from writing by itself while the image is copied.</summary>
    private Task MountAsync() => RunAsync("mount", "-o", "loop,commit=600,noinit_itable", image, folder);
}
