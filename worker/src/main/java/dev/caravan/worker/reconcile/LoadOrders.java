package dev.caravan.worker.reconcile;

import com.google.protobuf.ByteString;
import dev.caravan.proto.runner.Load;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.StateSnapshots;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.worker.driver.ChunkSizes;
import dev.caravan.worker.store.ModelStore;
import dev.caravan.worker.store.Origins;
import dev.caravan.worker.store.PrefixCaches;
import dev.caravan.worker.store.ShardFiles;
import dev.caravan.worker.store.ShardKey;
import dev.caravan.worker.supervise.LoadOrder;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Gathers what a runner needs before its process starts: its shard, its adapter and its disk cache. */
public final class LoadOrders {
    private static final Logger log = LoggerFactory.getLogger(LoadOrders.class);

    private final ModelStore store;
    private final Origins origins;
    private final Function<ModelId, String> adapterFingerprints;
    private final PrefixCaches prefixCaches;
    private final Load common;

    /** Each order starts as a copy of {@code common}, which has what is the same for all this node's runners. */
    public LoadOrders(
            ModelStore store,
            Origins origins,
            Function<ModelId, String> adapterFingerprints,
            PrefixCaches prefixCaches,
            Load common) {
        this.store = store;
        this.origins = origins;
        this.adapterFingerprints = adapterFingerprints;
        this.prefixCaches = prefixCaches;
        this.common = common;
    }

    LoadOrder of(Instance instance, Assignment assignment, ClusterState state) {
        List<NodeInfo.Hardware> devices = instance.assignments().stream()
                .flatMap(held -> Stream.ofNullable(state.nodes().get(held.node())))
                .map(NodeInfo::hardware)
                .toList();
        return new Order(instance, assignment, ChunkSizes.efficientRows(instance.model(), devices));
    }

    void trimPrefixCaches() {
        prefixCaches.trim();
    }

    private final class Order implements LoadOrder {
        private final Instance instance;
        private final Assignment assignment;
        private final int efficientRows;

        private final List<Runnable> releases = new ArrayList<>();

        Order(Instance instance, Assignment assignment, int efficientRows) {
            this.efficientRows = efficientRows;
            this.instance = instance;
            this.assignment = assignment;
        }

        @Override
        public Load await() throws IOException, InterruptedException {
            Shard shard = assignment.shard();
            InstanceOptions options = instance.options();
            Load.Builder load = describe(shard, options);

            String adapter = "";
            if (options.lora() != null) {
                adapter = adapterFingerprints.apply(options.lora());
                ShardFiles lora = store.holdAdapter(options.lora(), adapter, shard, origins);
                releases.add(lora::close);
                load.setLoraPath(lora.weights().toString());
            }

            ShardFiles files = store.hold(instance.model(), shard, false, origins);
            releases.add(files::close);
            load.setModelPath(files.weights().toString()).setVocabularyPath(Objects.toString(files.vocabulary(), ""));

            if (shard.isDriver()) {
                holdWhole(options.draft()).ifPresent(load::setDraftPath);
                addProjector(load);
            }
            prefixCaches
                    .claim(ShardKey.of(instance.model().fingerprint(), shard), adapter, options.kvCacheType())
                    .ifPresent(cache -> {
                        releases.add(cache::close);
                        load.setDiskCachePath(cache.folder().toString()).setDiskCacheBytes(cache.bytes());
                    });
            return load.build();
        }

        private void addProjector(Load.Builder load) throws InterruptedException {
            ModelCard projector = instance.model().projector();
            holdWhole(projector)
                    .ifPresent(path -> load.setProjectorPath(path)
                            .setProjectorFingerprint(
                                    Objects.requireNonNull(projector).fingerprint())
                            .setModelHeader(ByteString.copyFrom(
                                    store.headerOf(instance.model(), origins).encode())));
        }

        /** The model can answer without such a file, so it does not wait for a node that has gone with it. */
        private Optional<String> holdWhole(@Nullable ModelCard card) throws InterruptedException {
            if (card == null) {
                return Optional.empty();
            }
            try {
                ShardFiles files = store.hold(card, new Shard.Pipeline(0, 1, 0, card.layerCount()), false, origins);
                releases.add(files::close);
                return Optional.of(files.weights().toString());
            } catch (CaravanException e) {
                log.warn("{} starts without {}. {}", instance.model().id(), card.id(), e.getMessage());
                return Optional.empty();
            }
        }

        private Load.Builder describe(Shard shard, InstanceOptions options) {
            Load.Builder load = common.toBuilder()
                    .setRunnerId(assignment.runner().value())
                    .setRank(shard.rank())
                    .setWorldSize(shard.worldSize())
                    .setContextLength(options.contextLength())
                    .setParallelSequences(options.parallelSequences())
                    .setKvCacheType(options.kvCacheType().name())
                    .setSpeculation(options.speculation())
                    .setPredicts(instance.predicts(shard))
                    .setStateSnapshots(shard.worldSize() == 1 ? StateSnapshots.depth(instance.model(), options) : 0)
                    .setCpuExpertLayers(assignment.cpuExperts().layers())
                    .setEfficientRows(efficientRows);
            return switch (shard) {
                case Shard.Pipeline stage ->
                    load.setStartLayer(stage.startLayer()).setEndLayer(stage.endLayer());
                case Shard.Tensor slice ->
                    load.setEndLayer(instance.model().layerCount()).addAllTensorWeights(slice.weights());
            };
        }

        @Override
        public void close() {
            releases.forEach(Runnable::run);
        }
    }
}
