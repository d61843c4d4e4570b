package dev.caravan.shared.placement;

import dev.caravan.shared.id.ModelId;
import java.time.Duration;

/** A request, on any node, whose model is not loaded for it yet. */
public record WaitingRequest(String id, ModelId model, Duration waited, String reason) {}
