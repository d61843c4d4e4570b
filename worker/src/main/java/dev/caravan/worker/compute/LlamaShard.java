package dev.caravan.worker.compute;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ContextNeeds;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.split.PooledSteps;
import dev.caravan.shared.split.PredictionLayers;
import dev.caravan.shared.split.ShardKeys;
import dev.caravan.shared.split.ShardPlan;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.llama.HiddenRows;
import dev.caravan.worker.llama.LlamaBatch;
import dev.caravan.worker.llama.LlamaContext;
import dev.caravan.worker.llama.LlamaModel;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.Objects;
import java.util.Optional;
import java.util.function.DoubleConsumer;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A whole model or a cut one, on llama.cpp. */
public final class LlamaShard implements ShardCompute {

    @SuppressWarnings("MustBeClosedChecker") // Closed with the shard.
    private final Arena arena = Arena.ofConfined();

    private final boolean pools;
    private final int stepRows;
    private final int longestInput;
    private final LlamaModel model;
    private final LlamaContext context;
    private final LlamaMemory memory;
    private final LlamaBatch batch;
    private final Rows rows;
    private final Role role;
    private final MediaSteps mediaSteps;
    private final GraphHooks hooks;
    private final Regrouping regrouping;
    private final float embeddingScale;
    private final float inputScale;
    private final int logitsStart;
    private final Logits logits;
    private final boolean sendsTokenIds;
    private final int caches;

    private final @Nullable EmbeddingTable embeddings;
    private final @Nullable LlamaModel ownModelOfHead;
    private final @Nullable PredictionHead head;
    /** Several GPUs work on several chunks of a prompt at once, if nothing waits for each chunk. */
    private final boolean mayOverlap;

    private boolean unfinished;
    private boolean followsUnfinished;

    /** {@code allReduce} is for a tensor rank. */
    public LlamaShard(ShardSpec spec, @Nullable AllReduce allReduce, DoubleConsumer progress) throws IOException {
        Shard shard = spec.shard();
        Gguf file = Gguf.open(spec.model()).outline();
        ShardHeader header = new ShardHeader(file);
        boolean whole = shard.worldSize() == 1;
        if (!whole && header.number(ShardKeys.VERSION, 0) != ShardPlan.VERSION) {
            throw new CaravanException(Failure.INTERNAL, spec.model() + " was not cut by this version of Caravan.");
        }
        pools = ModelCards.isEmbedding(file);
        longestInput = PooledSteps.longestInput(
                file.integer("context_length", 0), spec.options().contextLength());
        stepRows = pools
                ? PooledSteps.rows(file.architecture(), file.integer("attention.causal", 1) != 0, longestInput)
                : InstanceOptions.MAX_STEP_TOKENS;
        Path table = Objects.requireNonNullElse(spec.vocabulary(), spec.model());
        boolean oneFile = table.equals(spec.model());
        Gguf tableFile = oneFile ? file : Gguf.open(table).outline();
        boolean predicts = spec.predicts() && shard.isDriver() && PredictionLayers.count(tableFile) > 0;
        GraphOrder.fix(shard instanceof Shard.Tensor);
        model = LlamaModel.load(
                spec.model(), spec.offload(), predicts && oneFile, () -> LayerBytes.onGpus(file, spec), progress);
        ownModelOfHead = predicts && !oneFile ? LlamaModel.loadWithPrediction(table, spec.offload(), _ -> {}) : null;
        rows = new Rows(whole ? 0 : stepRows, model.width() * (int) header.number(ShardKeys.STREAMS, 1), arena);
        sendsTokenIds = header.flag(ShardKeys.SENDS_TOKEN_IDS);
        embeddingScale = (float) header.number(ShardKeys.EMBEDDING_SCALE, 1);
        inputScale = (float) header.number(ShardKeys.INPUT_SCALE, 1);
        logitsStart = (int) header.number(ShardKeys.FIRST_LOGIT, 0);
        role = switch (shard) {
            case Shard.Pipeline stage
            when header.flag(ShardKeys.MIXED_BLOCK_SIZE) -> Role.mixingStage(stage, header, spec.model(), rows, arena);
            case Shard.Pipeline stage -> whole ? Role.whole() : Role.stage(stage, header, model, rows);
            case Shard.Tensor _ -> Role.rank(Objects.requireNonNull(allReduce), header, model, rows, arena);
        };
        mediaSteps = new MediaSteps(shard, file, model, role, rows);
        hooks = new GraphHooks(
                Stream.concat(role.hooks().stream(), mediaSteps.hooks()).toList());
        ContextNeeds needs = ContextNeeds.of(file.architecture());
        caches = needs.caches(spec.options());
        regrouping = Regrouping.of(model, needs, predicts || !hooks.isEmpty());
        int computed = pools || !role.outlet().givesLogits() ? 0 : model.vocabularySize();
        LlamaContext.Settings settings = new LlamaContext.Settings(
                spec.options(),
                spec.threads(),
                stepRows,
                computed == 0 && !header.flag(ShardKeys.EXIT_KEEPS_ROWS)
                        ? Math.max(stepRows, MAX_LOGIT_ROWS)
                        : MAX_LOGIT_ROWS,
                pools,
                hooks.pointer(arena),
                needs,
                pools ? 0 : SpareSequenceMarks.neededFor(spec, model, needs),
                false);
        context = newContext(model, settings, spec.snapshots());
        // Keeping hidden rows changes which rows the last layer computes, and ranks must agree on that.
        HiddenRows hidden = predicts || (spec.predicts() && shard instanceof Shard.Tensor)
                ? new HiddenRows(context, model.pooledWidth(), false)
                : null;
        head = predicts
                ? new PredictionHead(
                        Objects.requireNonNullElse(ownModelOfHead, model),
                        Objects.requireNonNull(hidden),
                        spec,
                        needs,
                        arena)
                : null;
        int answered = (int) header.number(ShardKeys.LOGIT_COUNT, computed);
        logits = new Logits(
                context,
                answered < computed ? logitsStart : 0,
                answered,
                stepRows,
                regrouping != Regrouping.NEVER,
                arena);
        if (spec.lora() != null && !Gguf.open(spec.lora()).tensors().isEmpty()) {
            context.applyAdapter(spec.lora());
        }
        memory = new LlamaMemory(model, context, settings);
        mayOverlap = whole && model.isOnSeveralGpus() && !pools && head == null;
        batch = new LlamaBatch(stepRows, arena);
        embeddings = whole || sendsTokenIds || !shard.isDriver() ? null : new EmbeddingTable(table, tableFile, arena);
    }

    /** An instance that an earlier version placed may have no room for snapshots, and can do without. */
    private static LlamaContext newContext(LlamaModel model, LlamaContext.Settings settings, int snapshots) {
        try {
            return new LlamaContext(model, settings, snapshots);
        } catch (CaravanException e) {
            if (snapshots == 0) {
                throw e;
            }
            return new LlamaContext(model, settings);
        }
    }

    /** How far back its sequences can be taken. */
    public Rewinding rewinding() {
        return new Rewinding(memory.slidingWindow(), memory.isRecurrent(), context.snapshots());
    }

    public LlamaModel model() {
        return model;
    }

    /** Forgets every sequence, and a step that a lost link cut short. */
    public void reset() {
        memory.clear();
        hooks.reset();
        predictionHead().ifPresent(PredictionHead::clear);
    }

    public Optional<PredictionHead> predictionHead() {
        return Optional.ofNullable(head);
    }

    /** Whether it gives embeddings in place of logits. */
    public boolean pools() {
        return pools;
    }

    /** Why the instance that it drives cannot run such media rows, if it cannot. */
    public Optional<String> objectionToMedia(int count, int width, boolean oneStep) {
        return mediaSteps.objection(count, width, oneStep);
    }

    /** For an embedding model. */
    public Pooling pooling() {
        return new Pooling(context.pooling(), longestInput);
    }

    /** How many whole contexts of cells it has: one for all its sequences, or one for each. */
    public int caches() {
        return caches;
    }

    /** Whether each sequence has a cache of its own, even where there is only one. */
    public boolean hasSeparateCaches() {
        return memory.isSeparate();
    }

    /** The most rows in a step. */
    public int stepRows() {
        return stepRows;
    }

    @Override
    public int width() {
        return rows.width();
    }

    @Override
    public int embeddedWidth() {
        return sendsTokenIds ? 1 : width();
    }

    @Override
    public int inputWidth() {
        return role.entrance().width(width());
    }

    @Override
    public MemorySegment activations() {
        return rows.values();
    }

    @Override
    public void embed(Step step, MemorySegment target) {
        if (step.media() != null) {
            return;
        }
        if (sendsTokenIds) {
            SentTokenEntrance.write(step, target);
            return;
        }
        for (int row = 0; row < step.size(); row++) {
            Objects.requireNonNull(embeddings).lookUp(step.token(row), target, rows.bytesOf(row));
        }
        rows.scale(target, step.size(), embeddingScale);
    }

    @Override
    public void forward(Step step) {
        followsUnfinished = unfinished;
        unfinished = mayOverlap
                && step.size() == stepRows
                && step.media() == null
                && IntStream.range(0, stepRows).noneMatch(step::wantsLogits);
        mediaSteps.begin(step.media(), context);
        rows.scale(rows.values(), step.size(), inputScale);
        role.entrance().begin(step);
        for (int start = 0, end; start < step.size(); start = end) {
            end = regrouping.endOfRun(step, start);
            decode(step, start, end);
        }
        mediaSteps.finish(step);
    }

    @Override
    public boolean overlapped() {
        return unfinished || followsUnfinished;
    }

    @Override
    public int logitsStart() {
        return logitsStart;
    }

    @Override
    public int logitsCount() {
        return logits.count();
    }

    @Override
    public void copyLogits(int row, MemorySegment target, long offset) {
        logits.copy(row, target, offset);
    }

    @Override
    public float[] pooledEmbedding(int sequence) {
        return context.pooledEmbedding(sequence);
    }

    @Override
    public SequenceMemory memory() {
        return head == null ? memory : new PredictingMemory(memory, head);
    }

    @Override
    public void close() {
        predictionHead().ifPresent(PredictionHead::close);
        Optional.ofNullable(ownModelOfHead).ifPresent(LlamaModel::close);
        context.close();
        model.close();
        try (arena) {
            if (embeddings != null) {
                embeddings.close();
            }
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    private void decode(Step step, int start, int end) {
        for (int row = start; row < end; row++) {
            batch.set(
                    row - start,
                    role.entrance().token(step, row),
                    step.position(row),
                    step.sequence(row),
                    role.outlet().isOutput(step, row));
        }
        MediaRows media = step.media();
        if (media == null) {
            role.entrance().feed(batch, start, end);
        } else {
            mediaSteps.feed(batch, media);
        }
        role.outlet().expect(start, end);
        // A hook that ends the graph has waited for the device already.
        context.decode(batch, role.outlet().givesLogits() && !unfinished);
        hooks.check();
        logits.keep(step, start, end);
        if (head != null) {
            head.follow(step, start, end);
        }
    }
}
