package dev.caravan.master.wire;

import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.LoadSettings;
import java.time.Duration;
import java.util.Optional;
import java.util.stream.Collectors;

/** {@link LoadSettings} to and from their protobuf form. */
final class LoadingCodec {
    private LoadingCodec() {}

    static Wire.Loading encode(LoadSettings settings) {
        InstanceOptions options = settings.options();
        Wire.Loading.Builder wire = Wire.Loading.newBuilder()
                .setTensor(settings.sharding() == Sharding.TENSOR)
                .setMinNodes(settings.minNodes())
                .addAllNodes(
                        settings.nodes().stream().map(NodeId::value).sorted().toList())
                .setContextLength(options.contextLength())
                .setParallelSequences(options.parallelSequences())
                .setKvCacheType(options.kvCacheType().name())
                .setSpeculation(options.speculation());
        Optional.ofNullable(options.lora()).map(ModelId::value).ifPresent(wire::setLora);
        Optional.ofNullable(options.chatTemplate()).ifPresent(wire::setChatTemplate);
        Optional.ofNullable(settings.keepAlive()).map(Duration::toMillis).ifPresent(wire::setKeepAliveMillis);
        return wire.build();
    }

    static LoadSettings decode(Wire.Loading wire) {
        return new LoadSettings(
                wire.getTensor() ? Sharding.TENSOR : Sharding.PIPELINE,
                wire.getMinNodes(),
                wire.getNodesList().stream().map(NodeId::new).collect(Collectors.toUnmodifiableSet()),
                new InstanceOptions(
                        wire.getContextLength(),
                        wire.getParallelSequences(),
                        KvCacheType.valueOf(wire.getKvCacheType()),
                        wire.getSpeculation(),
                        wire.hasLora() ? new ModelId(wire.getLora()) : null,
                        wire.hasChatTemplate() ? wire.getChatTemplate() : null),
                wire.hasKeepAliveMillis() ? Duration.ofMillis(wire.getKeepAliveMillis()) : null);
    }
}
