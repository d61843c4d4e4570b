package dev.caravan.api.tools;

import dev.caravan.api.media.Conversions;
import dev.caravan.api.tools.mcp.McpConfig;
import dev.caravan.shared.port.FileConverter;
import java.net.URI;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The tools that a node was started with.
 *
 * @param builtIn the names of the built-in tools that are on
 */
public record ToolSettings(
        List<McpConfig> servers,
        List<String> builtIn,
        @Nullable URI searxng,
        @Nullable Recall recall,
        Conversions conversions) {
    /** Where the tool {@code recall} keeps pages, if it is on. */
    public record Recall(Path folder, long maxBytes) {}

    public ToolSettings(List<McpConfig> servers, List<String> builtIn, @Nullable URI searxng) {
        this(servers, builtIn, searxng, null, new Conversions(FileConverter.NONE));
    }
}
