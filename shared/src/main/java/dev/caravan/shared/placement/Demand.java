package dev.caravan.shared.placement;

import dev.caravan.shared.model.ModelCard;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * What a request needs of a model.
 *
 * @param contextLength the least that will do, or 0
 * @param keepAlive how long the model is to stay after this request; null leaves that to the settings
 */
public record Demand(
        String requestId,
        ModelCard model,
        int contextLength,
        @Nullable Duration keepAlive) {}
