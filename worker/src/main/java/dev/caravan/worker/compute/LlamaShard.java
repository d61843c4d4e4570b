package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.split.ShardKeys;
import dev.caravan.shared.split.ShardPlan;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.LlamaBatch;
import dev.caravan.worker.llama.LlamaContext;
import dev.caravan.worker.llama.LlamaModel;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.Objects;
import java.util.function.DoubleConsumer;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A whole model or a cut one, on llama.cpp. */
public final class LlamaShard implements ShardCompute {
    /** An embedding model sees an input in one step, whose attention takes memory by the square of its length. */
    private static final int LONGEST_POOLED_STEP = 2048;

    @SuppressWarnings("MustBeClosedChecker") // Closed with the shard.
    private final Arena arena = Arena.ofConfined();

    private final boolean whole;
    private final boolean pools;
    private final int stepRows;
    private final LlamaModel model;
    private final LlamaContext context;
    private final LlamaMemory memory;
    private final LlamaBatch batch;
    private final int width;
    private final boolean multiplePositions;
    private final boolean onlyRecurrent;
    private final MemorySegment activations;
    private final float[] scaledRow;
    private final float embeddingScale;
    private final float inputScale;
    private final int logitsStart;
    private final int logitsCount;
    private final int sumCount;
    private final @Nullable GraphHook hook;
    private final @Nullable EntryHook entry;
    private final @Nullable EmbeddingTable embeddings;

    /** {@code allReduce} is for a tensor rank. */
    public LlamaShard(ShardSpec spec, @Nullable AllReduce allReduce, DoubleConsumer progress) throws IOException {
        Shard shard = spec.shard();
        Gguf header = Gguf.open(spec.model()).outline();
        whole = shard.worldSize() == 1;
        if (!whole && number(header, ShardKeys.VERSION, 0) != ShardPlan.VERSION) {
            throw new CaravanException(Failure.INTERNAL, spec.model() + " was not cut by this version of Caravan.");
        }
        pools = ModelCards.isEmbedding(header);
        stepRows = pools
                ? IntStream.of(
                                LONGEST_POOLED_STEP,
                                spec.options().contextLength(),
                                header.integer("context_length", LONGEST_POOLED_STEP))
                        .min()
                        .orElseThrow()
                : InstanceOptions.MAX_STEP_TOKENS;
        model = LlamaModel.load(spec.model(), spec.offload(), progress);
        width = model.width();
        multiplePositions = model.hasMultiplePositions();
        onlyRecurrent = model.isOnlyRecurrent();
        activations = arena.allocate(JAVA_FLOAT, whole ? 0 : (long) stepRows * width);
        scaledRow = new float[width];
        embeddingScale = (float) number(header, ShardKeys.EMBEDDING_SCALE, 1);
        inputScale = (float) number(header, ShardKeys.INPUT_SCALE, 1);
        logitsStart = (int) number(header, ShardKeys.FIRST_LOGIT, 0);
        sumCount = (int) number(header, ShardKeys.SUM_COUNT, 0);
        hook = switch (shard) {
            case Shard.Pipeline stage -> stage.isDriver() ? null : new ExitHook(header.layerCount() - 1);
            case Shard.Tensor _ ->
                new SumHook(
                        Objects.requireNonNull(allReduce),
                        number(header, ShardKeys.SUMS_ATTENTION, 0) != 0,
                        arena.allocate(activations.byteSize(), Long.BYTES));
        };
        entry = number(header, ShardKeys.TAKES_ONLY_TOKENS, 0) != 0 ? new EntryHook(hook) : null;
        GraphHook outermost = entry != null ? entry : hook;
        logitsCount = pools || hook instanceof ExitHook ? 0 : model.vocabularySize();
        context = new LlamaContext(
                model,
                new LlamaContext.Settings(
                        spec.options(),
                        spec.threads(),
                        stepRows,
                        logitsCount == 0 ? Math.max(stepRows, MAX_LOGIT_ROWS) : MAX_LOGIT_ROWS,
                        pools,
                        outermost == null ? MemorySegment.NULL : outermost.pointer(arena)));
        if (spec.lora() != null && !Gguf.open(spec.lora()).tensors().isEmpty()) {
            context.applyAdapter(spec.lora());
        }
        memory = new LlamaMemory(model, context);
        batch = new LlamaBatch(stepRows, arena);
        Path table = Objects.requireNonNullElse(spec.vocabulary(), spec.model());
        embeddings = whole || !shard.isDriver()
                ? null
                : new EmbeddingTable(table, table.equals(spec.model()) ? header : Gguf.open(table), arena);
    }

    public LlamaModel model() {
        return model;
    }

    /** Forgets every sequence, and a step that a lost link cut short. */
    public void reset() {
        memory.clear();
        Stream.of(hook, entry).filter(Objects::nonNull).forEach(GraphHook::reset);
    }

    /** Whether it gives embeddings in place of logits. */
    public boolean pools() {
        return pools;
    }

    /** The most rows in a step. */
    public int stepRows() {
        return stepRows;
    }

    @Override
    public int width() {
        return width;
    }

    @Override
    public MemorySegment activations() {
        return activations;
    }

    @Override
    public void embed(Step step, MemorySegment rows) {
        for (int row = 0; row < step.size(); row++) {
            Objects.requireNonNull(embeddings).lookUp(step.token(row), rows, offsetOf(row));
        }
        scale(rows, step.size(), embeddingScale);
    }

    @Override
    public void forward(Step step) {
        scale(activations, step.size(), inputScale);
        boolean keepsOrder = !(hook instanceof ExitHook && memory.isRecurrent());
        for (int start = 0, end; start < step.size(); start = end) {
            end = keepsOrder ? step.size() : endOfEvenRun(step, start);
            decode(step, start, end);
        }
    }

    @Override
    public int logitsStart() {
        return logitsStart;
    }

    @Override
    public int logitsCount() {
        return logitsCount;
    }

    @Override
    public void copyLogits(int row, MemorySegment target, long offset) {
        context.copyLogits(row, logitsCount, target, offset);
    }

    @Override
    public float[] pooledEmbedding(int sequence) {
        return context.pooledEmbedding(sequence);
    }

    @Override
    public SequenceMemory memory() {
        return memory;
    }

    @Override
    public void close() {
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
                    whole ? step.token(row) : 0,
                    step.position(row),
                    step.sequence(row),
                    step.wantsLogits(row) || hook instanceof ExitHook);
        }
        if (whole) {
            batch.readTokens(end - start);
        } else if (entry != null) {
            batch.readTokens(end - start);
            entry.expect(activations.address() + offsetOf(start), (long) (end - start) * width);
        } else {
            batch.readRows(end - start, activations.address() + offsetOf(start), multiplePositions);
        }
        if (hook instanceof ExitHook exit) {
            exit.expect(activations.address() + offsetOf(start), (long) (end - start) * width);
        }
        context.decode(batch);
        if (entry != null) {
            entry.check(1);
        }
        if (hook != null) {
            hook.check(hook instanceof ExitHook ? 1 : sumCount);
        }
    }

    /**
     * With recurrent state, llama.cpp regroups a batch unless its sequences all have as many rows. With
     * nothing but such state, their numbers must also be consecutive.
     */
    private int endOfEvenRun(Step step, int start) {
        int end = endOfSequence(step, start);
        int length = end - start;
        while (end < step.size()
                && endOfSequence(step, end) - end == length
                && (!onlyRecurrent || step.sequence(end) == step.sequence(end - 1) + 1)) {
            end += length;
        }
        return end;
    }

    private static int endOfSequence(Step step, int start) {
        int end = start + 1;
        while (end < step.size() && step.sequence(end) == step.sequence(start)) {
            end++;
        }
        return end;
    }

    private void scale(MemorySegment rows, int count, float factor) {
        for (int row = 0; row < count && factor != 1; row++) {
            MemorySegment.copy(rows, JAVA_FLOAT, offsetOf(row), scaledRow, 0, width);
            for (int i = 0; i < width; i++) {
                scaledRow[i] *= factor;
            }
            MemorySegment.copy(scaledRow, 0, rows, JAVA_FLOAT, offsetOf(row), width);
        }
    }

    private long offsetOf(int row) {
        return (long) row * width * Float.BYTES;
    }

    private static double number(Gguf header, String key, double absent) {
        GgufValue value = header.metadata().get(key);
        return value == null ? absent : value.number(0);
    }
}
