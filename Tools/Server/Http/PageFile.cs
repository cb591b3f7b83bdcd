using Microsoft.AspNetCore.Http;

namespace K2Fast.Server;

/// <summary>A file of the status page. They are built into the assembly, so no path ever reaches the disk.</summary>
internal sealed class PageFile(Stream content, string type)
{
    public static PageFile? Find(string path)
    {
        var type = Path.GetExtension(path) switch
        {
            ".html" => "text/html",
            ".css" => "text/css",
            ".js" => "text/javascript",
            ".svg" => "image/svg+xml",
            _ => null,
        };
        return type is not null && typeof(PageFile).Assembly.GetManifestResourceStream($"Page{path}") is { } content
            ? new PageFile(content, type)
            : null;
    }

    public async Task SendAsync(HttpResponse response)
    {
        using (content)
        {
            (response.ContentType, response.ContentLength) = ($"{type}; charset=utf-8", content.Length);
            await content.CopyToAsync(response.Body, response.HttpContext.RequestAborted).ConfigureAwait(false);
        }
    }
}
