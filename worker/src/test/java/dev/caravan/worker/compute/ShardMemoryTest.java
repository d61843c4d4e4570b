package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.model.Shard;
import dev.caravan.worker.proof.Reference;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;

/** What the prefix cache and recovery ask of a shard, for each family and each role. None may change its output. */
class ShardMemoryTest {
    private static final int PREFIX = 30;
    private static final int LENGTH = 45;

    private static final Map<String, Path> MODELS = new HashMap<>();

    @TempDir
    static Path folder;

    /** The sums until a link is lost, or below 0 for never. */
    private int sumsLeft = -1;

    static Stream<Arguments> shards() {
        return LargeFamilies.splits()
                .flatMap(split -> split.shards().stream()
                        .filter(shard -> shard instanceof Shard.Pipeline || !shard.isDriver())
                        .map(shard -> Arguments.of(split.architecture(), shard)));
    }

    @ParameterizedTest
    @MethodSource("shards")
    void aCopiedRestoredOrResetSequenceGoesOnAsTheFirstDid(String architecture, Shard part) throws IOException {
        if (!MODELS.containsKey(architecture)) {
            MODELS.put(architecture, TinyModels.writeForProof(folder, architecture, 12));
        }
        ShardSpec spec = TinyModels.cut(MODELS.get(architecture), part, folder);
        try (Arena arena = Arena.ofConfined();
                LlamaShard shard = new LlamaShard(spec, (_, _) -> sum(), _ -> {})) {
            SequenceMemory memory = shard.memory();
            run(shard, 0, 0, PREFIX);
            MemorySegment checkpoint = save(memory, true, arena);
            MemorySegment spilled = save(memory, false, arena);
            float[] expected = run(shard, 0, PREFIX, LENGTH);
            Reference first = Reference.inAnyOrderOfKeys(spec.model(), folder, expected, copy -> runAfresh(spec, copy));

            memory.copy(0, 2);
            if (memory.isRecurrent() || memory.slidingWindow() > 0) {
                assertThat(memory.loadState(2, true, checkpoint)).isTrue();
            }
            memory.truncate(2, PREFIX);
            memory.truncate(0, 0);
            first.assertMatches(architecture + " copied", run(shard, 2, PREFIX, LENGTH));

            assertThat(memory.loadState(3, false, spilled)).isTrue();
            first.assertMatches(architecture + " restored", run(shard, 3, PREFIX, LENGTH));

            if (!shard.hasSeparateCaches()) {
                // Saved from further on, so that the second piece is wanted only in part.
                SequencePieces pieces = memory.pieces();
                MemorySegment middle = pieces.save(3, 7, 20, arena);
                MemorySegment last = pieces.save(3, 20, LENGTH, arena);
                pieces.share(3, 1, 7);
                memory.truncate(3, 0);
                assertThat(pieces.load(1, 7, 20, middle) && pieces.load(1, 20, PREFIX, last))
                        .isTrue();
                if (memory.isRecurrent() || memory.slidingWindow() > 0) {
                    assertThat(memory.loadState(1, true, checkpoint)).isTrue();
                }
                first.assertMatches(architecture + " in pieces", run(shard, 1, PREFIX, LENGTH));
            }

            if (part instanceof Shard.Tensor) {
                sumsLeft = 5;
                assertThatThrownBy(() -> run(shard, 0, 0, PREFIX)).hasMessage("lost");
            }
            shard.reset();
            run(shard, 0, 0, PREFIX);
            assertThat(run(shard, 0, PREFIX, LENGTH)).isEqualTo(expected);
        }
    }

    private void sum() {
        if (sumsLeft-- == 0) {
            throw new IllegalStateException("lost");
        }
    }

    private static float[] runAfresh(ShardSpec like, Path file) throws IOException {
        ShardSpec spec = new ShardSpec(file, like.vocabulary(), null, like.shard(), like.options(), like.threads());
        try (LlamaShard shard = new LlamaShard(spec, (_, _) -> {}, _ -> {})) {
            run(shard, 0, 0, PREFIX);
            return run(shard, 0, PREFIX, LENGTH);
        }
    }

    private static MemorySegment save(SequenceMemory memory, boolean partial, Arena arena) {
        MemorySegment state = arena.allocate(memory.stateSize(0, partial));
        memory.saveState(0, partial, state);
        return state;
    }

    /** Feeds inputs that depend on the position alone, and returns the last row's logits or activations. */
    private static float[] run(LlamaShard shard, int sequence, int start, int end) {
        Step step = new Step(end - start);
        Random random = new Random(start);
        IntStream.range(start, end).forEach(position -> step.add(0, position, sequence, position == end - 1));
        for (int i = 0; i < step.size() * shard.inputWidth(); i++) {
            shard.activations()
                    .setAtIndex(
                            JAVA_FLOAT,
                            i,
                            shard.inputWidth() == 1 ? (float) random.nextInt(320) : random.nextFloat(-1, 1));
        }
        shard.forward(step);
        if (shard.logitsCount() == 0) {
            long rowBytes = (long) shard.width() * Float.BYTES;
            return shard.activations()
                    .asSlice((step.size() - 1) * rowBytes, rowBytes)
                    .toArray(JAVA_FLOAT);
        }
        float[] logits = new float[shard.logitsCount()];
        shard.copyLogits(step.size() - 1, MemorySegment.ofArray(logits), 0);
        return logits;
    }
}
