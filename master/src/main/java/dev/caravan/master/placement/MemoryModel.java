package dev.caravan.master.placement;

import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.split.ContextNeeds;
import dev.caravan.shared.split.PooledSteps;
import dev.caravan.shared.split.StateSnapshots;
import dev.caravan.shared.split.TensorShares;
import dev.caravan.shared.state.CpuExperts;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** What a shard needs: weights, KV cache, recurrent state, prefix checkpoints, scratch, and its runner's JVM. */
final class MemoryModel {
    private static final long RUNNER_BYTES = 128L << 20;
    /** A rank's all-reduces run often enough for the JVM to optimize them. */
    private static final long RANK_COMPILER_BYTES = 32L << 20;

    private static final int MIN_CHECKPOINTS = 4;
    private static final int LOGIT_ROWS = 64;

    private final ModelCard model;
    private final InstanceOptions options;
    private final long[] bytesBefore;
    private final long[] weightsBefore;
    private final long largestExperts;
    private final double layerWeightBytes;
    private final double stateBytes;
    private final boolean separateCaches;
    private final int marks;
    private final long snapshots;
    private final boolean pools;
    private final long besideLastStage;
    private final long besideFirstRank;
    private final long besideOnDisk;

    static MemoryModel of(Instance instance) {
        int nodes = Math.max(instance.minNodes(), instance.assignments().size());
        return new MemoryModel(
                instance.model(), instance.options(), instance.sharding() == Sharding.TENSOR ? 1 : nodes, nodes == 1);
    }

    MemoryModel(ModelCard model, InstanceOptions options, int stages) {
        this(model, options, stages, false);
    }

    /** A longer pipeline has more steps out at once, each with a state to go back to. */
    MemoryModel(ModelCard model, InstanceOptions options, int stages, boolean onOneNode) {
        this.snapshots = onOneNode ? StateSnapshots.depth(model, options) * StateSnapshots.sequences(options) : 0;
        this.model = model;
        this.pools = model.capabilities().contains("embedding")
                || model.capabilities().contains("rerank");
        this.marks = options.marks(stages);
        boolean alone = !options.speculation() && model.projector() == null;
        this.besideLastStage = alone ? 0 : Companions.memoryBytes(model, options, false);
        this.besideFirstRank = alone ? 0 : Companions.memoryBytes(model, options, true);
        this.besideOnDisk = Companions.diskBytes(model, options);
        this.options = options;
        List<ModelCosts.Layer> layers = model.costs().layers();
        // By the architecture and not the card, which an earlier version may have written.
        separateCaches = ContextNeeds.of(model.architecture()).separateCaches();
        stateBytes = (double) layers.stream().mapToLong(this::stateBytes).sum();
        layerWeightBytes = (double)
                layers.stream().mapToLong(ModelCosts.Layer::weightBytes).sum();
        largestExperts =
                layers.stream().mapToLong(ModelCosts.Layer::expertBytes).max().orElse(0);
        weightsBefore = new long[layers.size() + 1];
        bytesBefore = new long[layers.size() + 1];
        for (int i = 0; i < layers.size(); i++) {
            bytesBefore[i + 1] = bytesBefore[i]
                    + layers.get(i).weightBytes()
                    + cacheBytes(layers.get(i))
                    + stateBytes(layers.get(i));
            weightsBefore[i + 1] = weightsBefore[i] + layers.get(i).weightBytes();
        }
    }

    long bytesFor(Shard shard) {
        return switch (shard) {
            case Shard.Pipeline stage -> stageBytes(stage.startLayer(), stage.endLayer(), stage.isDriver());
            case Shard.Tensor rank -> rankBytes(rank.weights())[rank.rank()];
        };
    }

    InstanceOptions options() {
        return options;
    }

    /** The whole model, in a runner that is there anyway. */
    long besideRunner() {
        return stageBytes(0, model.layerCount(), true) - RUNNER_BYTES;
    }

    long scratchBytes() {
        return fixedBytes() - RUNNER_BYTES;
    }

    boolean hasExperts() {
        return largestExperts > 0;
    }

    /** A shard's need, with the experts of as few layers on the CPU as make it fit the node. Null if none do. */
    @Nullable
    Footprint fit(Shard shard, Candidate node) {
        return switch (shard) {
            case Shard.Pipeline stage -> fitStage(stage.startLayer(), stage.endLayer(), stage.isDriver(), node);
            case Shard.Tensor rank -> fitRank(bytesFor(rank), fractions(rank.weights())[rank.rank()], node);
        };
    }

    @Nullable
    Footprint fitStage(int startLayer, int endLayer, boolean driver, Candidate node) {
        return fit(stageBytes(startLayer, endLayer, driver), startLayer, endLayer, 1, node);
    }

    @Nullable
    Footprint fitRank(long bytes, double fraction, Candidate node) {
        return fit(bytes, 0, model.layerCount(), fraction, node);
    }

    double[] fractions(List<Integer> weights) {
        return TensorShares.fractions(model.splitLimits().tensor(), weights);
    }

    /** The size of a shard's files. */
    long diskBytes(Shard shard) {
        return switch (shard) {
            case Shard.Pipeline stage -> stageDiskBytes(stage.startLayer(), stage.endLayer(), stage.isDriver());
            case Shard.Tensor rank -> rankDiskBytes(fractions(rank.weights())[rank.rank()], rank.isDriver());
        };
    }

    long stageDiskBytes(int startLayer, int endLayer, boolean driver) {
        return weightsBefore[Math.min(endLayer, weightsBefore.length - 1)]
                - weightsBefore[Math.min(startLayer, weightsBefore.length - 1)]
                + (driver
                        ? tableBytes() + besideOnDisk
                        : startLayer == 0 ? model.costs().extras().firstStageBytes() : 0);
    }

    long rankDiskBytes(double fraction, boolean driver) {
        ModelCosts costs = model.costs();
        return (long) (fraction * layerWeightBytes
                        + (wholeTables() ? tableBytes() : fraction * (double) costs.outputBytes()))
                + (driver ? costs.embeddingBytes() + besideOnDisk : 0);
    }

    long stageBytes(int startLayer, int endLayer, boolean driver) {
        return bytesBefore[Math.min(endLayer, bytesBefore.length - 1)]
                - bytesBefore[Math.min(startLayer, bytesBefore.length - 1)]
                + fixedBytes()
                + (driver ? tableBytes() + logitBytes() + besideLastStage : startLayer == 0 ? firstStageBytes() : 0);
    }

    long[] rankBytes(List<Integer> weights) {
        double[] layers = fractions(weights);
        double[] cache = TensorShares.cacheFractions(model.splitLimits().tensor(), weights);
        double[] states = TensorShares.stateFractions(model.splitLimits().tensor(), weights);
        double total = weights.stream().mapToDouble(Integer::doubleValue).sum();
        double cacheBytes = (double) bytesBefore[bytesBefore.length - 1] - layerWeightBytes - stateBytes;
        double outputBytes = (double) sharedOutputBytes();
        long[] bytes = new long[weights.size()];
        for (int rank = 0; rank < bytes.length; rank++) {
            bytes[rank] = (long) (layers[rank] * layerWeightBytes
                            + cache[rank] * cacheBytes
                            + states[rank] * stateBytes
                            + outputBytes * weights.get(rank) / total)
                    + rankOverhead(rank == 0);
        }
        return bytes;
    }

    long rankOverhead(boolean driver) {
        return fixedBytes()
                + RANK_COMPILER_BYTES
                + (driver ? besideFirstRank : 0)
                + (wholeTables()
                        ? tableBytes() + logitBytes()
                        : driver ? model.costs().embeddingBytes() : 0);
    }

    /** What a tensor split shares out. */
    long divisibleBytes() {
        return bytesBefore[bytesBefore.length - 1] + sharedOutputBytes();
    }

    private long sharedOutputBytes() {
        return wholeTables() ? 0 : model.costs().outputBytes() + logitBytes();
    }

    private boolean wholeTables() {
        return model.splitLimits().tensor().wholeTables();
    }

    /** A first stage that looks tokens up has the whole vocabulary, and so room for the logits of a whole step. */
    private long firstStageBytes() {
        long tables = model.costs().extras().firstStageBytes();
        return tables == 0 ? 0 : tables + logitBytes() * (InstanceOptions.MAX_STEP_TOKENS / LOGIT_ROWS);
    }

    private @Nullable Footprint fit(long bytes, int startLayer, int endLayer, double fraction, Candidate node) {
        if (bytes <= node.freeBytes()) {
            return new Footprint(bytes, CpuExperts.NONE);
        }
        // For a prompt, llama.cpp copies one layer's experts at a time to the GPU.
        long withScratch = bytes + (long) (fraction * (double) largestExperts);
        long moved = 0;
        for (int layer = startLayer; layer < endLayer && node.hostBytes() > 0 && hasExperts(); layer++) {
            moved += (long)
                    (fraction * (double) model.costs().layers().get(layer).expertBytes());
            if (withScratch - moved <= node.freeBytes()) {
                return moved <= node.hostBytes()
                        ? new Footprint(withScratch - moved, new CpuExperts(layer - startLayer + 1, moved))
                        : null;
            }
        }
        return null;
    }

    private long tableBytes() {
        ModelCosts costs = model.costs();
        return Math.max(
                costs.embeddingBytes(), costs.outputBytes() + (costs.tiedEmbeddings() ? 0 : costs.embeddingBytes()));
    }

    private long cacheBytes(ModelCosts.Layer layer) {
        // Between separate caches, a prefix is copied through one more.
        long contexts = separateCaches ? options.parallelSequences() + 1L : 1;
        long cells = layer.slidingWindow() == 0
                ? contexts * options.contextLength()
                : Math.min(
                        2L * options.contextLength(),
                        states() * layer.slidingWindow() + InstanceOptions.MAX_STEP_TOKENS);
        return options.kvCacheType().bytesFor(cells * layer.kvValuesPerToken());
    }

    private long stateBytes(ModelCosts.Layer layer) {
        return (states() + snapshots) * layer.stateBytesPerSequence();
    }

    /** One for each sequence, each mark, each checkpoint that is reserved, and the sequence that moves pieces of the others. */
    private long states() {
        return options.parallelSequences()
                + marks
                + (separateCaches ? 0 : 1)
                + (long) Math.max(MIN_CHECKPOINTS, options.parallelSequences());
    }

    /** The widest activations of one step, its attention mask, and any scores of the cells. */
    private long fixedBytes() {
        ModelCosts.Extras extras = model.costs().extras();
        long floatsPerRow = 6L * extras.streams() * model.hiddenSize()
                + 3L * model.costs().feedForwardWidth()
                + extras.scratchPerRow()
                + (1L + extras.scratchPerCell()) * options.contextLength();
        if (pools) {
            // llama.cpp sets logits aside for every row that is pooled.
            int rows = PooledSteps.rows(
                    model.architecture(),
                    true,
                    PooledSteps.longestInput(model.contextLength(), options.contextLength()));
            return RUNNER_BYTES + (floatsPerRow + model.vocabularySize()) * rows * Float.BYTES;
        }
        return RUNNER_BYTES + floatsPerRow * InstanceOptions.MAX_STEP_TOKENS * Float.BYTES;
    }

    private long logitBytes() {
        return 2L * LOGIT_ROWS * model.vocabularySize() * Float.BYTES;
    }
}
