package dev.caravan.shared.state;

import java.net.URI;
import java.time.Duration;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A model on another server.
 *
 * @param model what that server calls it
 * @param dialects those that the server speaks
 * @param keyName never the key itself, which each node looks up; null if the server needs none
 * @param contextLength what clients are told, or 0
 * @param timeout the longest that the server may be silent
 */
public record Upstream(
        URI url,
        String model,
        List<String> dialects,
        @Nullable String keyName,
        int contextLength,
        Duration timeout) {}
