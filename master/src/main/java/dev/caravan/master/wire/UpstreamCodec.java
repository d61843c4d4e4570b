package dev.caravan.master.wire;

import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.state.Fallback;
import dev.caravan.shared.state.Upstream;
import java.net.URI;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.stream.Collectors;

/** {@link Upstream} and {@link Fallback} to and from their protobuf form. */
final class UpstreamCodec {
    private UpstreamCodec() {}

    static Wire.Upstream encode(Upstream upstream) {
        Wire.Upstream.Builder wire = Wire.Upstream.newBuilder()
                .setUrl(upstream.url().toString())
                .setModel(upstream.model())
                .addAllDialects(upstream.dialects())
                .setContextLength(upstream.contextLength())
                .setTimeoutMillis(upstream.timeout().toMillis());
        Optional.ofNullable(upstream.keyName()).ifPresent(wire::setKeyName);
        return wire.build();
    }

    static Wire.Fallback encode(Fallback fallback) {
        Wire.Fallback.Builder wire = Wire.Fallback.newBuilder()
                .setUpstream(fallback.upstream().value())
                .addAllWhen(fallback.when().stream().map(Enum::name).sorted().toList());
        Optional.ofNullable(fallback.longestWait()).map(Duration::toMillis).ifPresent(wire::setLongestWaitMillis);
        return wire.build();
    }

    static Upstream decode(Wire.Upstream wire) {
        return new Upstream(
                URI.create(wire.getUrl()),
                wire.getModel(),
                List.copyOf(wire.getDialectsList()),
                wire.hasKeyName() ? wire.getKeyName() : null,
                wire.getContextLength(),
                Duration.ofMillis(wire.getTimeoutMillis()));
    }

    static Fallback decode(Wire.Fallback wire) {
        return new Fallback(
                new ModelId(wire.getUpstream()),
                wire.getWhenList().stream().map(Fallback.Cause::valueOf).collect(Collectors.toUnmodifiableSet()),
                wire.hasLongestWaitMillis() ? Duration.ofMillis(wire.getLongestWaitMillis()) : null);
    }
}
