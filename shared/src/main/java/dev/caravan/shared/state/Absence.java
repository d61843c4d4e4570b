package dev.caravan.shared.state;

import java.time.Instant;

/**
 * A node that has left the cluster.
 *
 * @param since when this node noticed, which after its own restart may be long afterwards
 */
public record Absence(String name, Instant since) {}
