package dev.caravan.worker.cache;

import static java.lang.foreign.ValueLayout.JAVA_INT_UNALIGNED;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.worker.compute.SequenceMemory;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;

/** Runs the cache against a model of llama.cpp's memory that forgets and refuses whatever the real one may. */
class PrefixCacheTest {
    private static final int SLOTS = 3;
    private static final int CELLS = 600;

    /** Each cell is an object of its own, so that sharing can be counted. */
    private static final class Cell {
        final int token;

        Cell(int token) {
            this.token = token;
        }
    }

    private static final class ModelledMemory implements SequenceMemory {
        final Rewinding kind;
        final List<List<Cell>> cells =
                Stream.<List<Cell>>generate(ArrayList::new).limit(SLOTS).toList();
        /** The tokens that the windowed or recurrent part stands for, and the first that it still has. */
        final List<List<Integer>> partial =
                Stream.<List<Integer>>generate(ArrayList::new).limit(SLOTS).toList();

        final int[] oldest = new int[SLOTS];

        ModelledMemory(Rewinding kind) {
            this.kind = kind;
        }

        void decode(int slot, List<Integer> expected, int token) {
            assertThat(cells.get(slot).stream().map(cell -> cell.token).toList().equals(expected))
                    .as("cells")
                    .isTrue();
            assertThat(partial.get(slot).equals(expected))
                    .as("windowed or recurrent state")
                    .isTrue();
            assertThat(oldest[slot]).isLessThanOrEqualTo(Math.max(0, expected.size() - kind.slidingWindow() + 1));
            cells.get(slot).add(new Cell(token));
            partial.get(slot).add(token);
            if (kind.slidingWindow() > 0) {
                oldest[slot] = Math.max(oldest[slot], expected.size() + 2 - kind.slidingWindow());
            }
            assertWindowsFit();
        }

        /** No two slots share a windowed cell, and there are no more of them than of the others. */
        void assertWindowsFit() {
            if (kind.slidingWindow() > 0) {
                assertThat(IntStream.range(0, SLOTS)
                                .map(slot -> partial.get(slot).size() - oldest[slot])
                                .sum())
                        .as("windowed cells")
                        .isLessThanOrEqualTo(CELLS);
            }
        }

        long cellsInUse() {
            return cells.stream().flatMap(List::stream).distinct().count();
        }

        @Override
        public int slidingWindow() {
            return kind.slidingWindow();
        }

        @Override
        public boolean isRecurrent() {
            return kind.recurrent();
        }

        @Override
        public void truncate(int slot, int length) {
            assertThat(kind.recurrent()
                            && length > 0
                            && length < partial.get(slot).size())
                    .as("recurrent rollback")
                    .isFalse();
            cut(cells.get(slot), length);
            cut(partial.get(slot), length);
            oldest[slot] = length == 0 ? 0 : oldest[slot];
        }

        private static void cut(List<?> list, int length) {
            list.subList(Math.min(length, list.size()), list.size()).clear();
        }

        @Override
        public void copy(int from, int to) {
            assertThat(cells.get(to)).isEmpty();
            cells.get(to).addAll(cells.get(from));
            partial.get(to).addAll(partial.get(from));
            oldest[to] = oldest[from];
        }

        @Override
        public long stateSize(int slot, boolean partialOnly) {
            return Integer.BYTES * (1L + partial.get(slot).size());
        }

        @Override
        public void saveState(int slot, boolean partialOnly, MemorySegment target) {
            target.copyFrom(MemorySegment.ofArray(IntStream.concat(
                            IntStream.of(oldest[slot]),
                            partial.get(slot).stream().mapToInt(Integer::intValue))
                    .toArray()));
        }

        @Override
        public boolean loadState(int slot, boolean partialOnly, MemorySegment source) {
            int[] saved = source.toArray(JAVA_INT_UNALIGNED);
            oldest[slot] = saved[0];
            partial.get(slot).clear();
            Arrays.stream(saved).skip(1).forEach(partial.get(slot)::add);
            if (!partialOnly) {
                partial.get(slot).forEach(token -> cells.get(slot).add(new Cell(token)));
            }
            return true;
        }
    }

    @Property(seed = "4101", tries = 60)
    void everyPromptContinuesFromExactlyItsOwnTokens(@ForAll long seed, @ForAll @IntRange(max = 4) int model)
            throws IOException {
        Rewinding kind = List.of(
                        new Rewinding(0, false),
                        new Rewinding(20, false),
                        new Rewinding(40, false),
                        new Rewinding(1000, false),
                        new Rewinding(0, true))
                .get(model);
        Path disk = Files.createTempDirectory(Path.of("target"), "spill");
        SpillFolder folder = new SpillFolder(disk, 6000);
        ModelledMemory memory = new ModelledMemory(kind);
        ShardCache shard = new ShardCache(memory, folder);
        PrefixCache cache =
                new PrefixCache(SLOTS, CELLS, kind, folder, new Parking(() -> seed % 2 == 0 ? 0 : CELLS, true));
        Random random = new Random(seed);
        List<List<Integer>> history = new ArrayList<>(List.of(List.of()));
        int reused = 0;
        for (int request = 0; request < 25; request++) {
            List<Integer> earlier = request == 1 ? history.getLast() : history.get(random.nextInt(history.size()));
            List<Integer> prompt = new ArrayList<>(earlier.subList(
                    0,
                    Math.min(
                            300,
                            request == 1 || random.nextBoolean()
                                    ? earlier.size()
                                    : random.nextInt(earlier.size() + 1))));
            random.ints(1 + random.nextInt(150), 0, 1000).forEach(prompt::add);
            history.add(prompt);
            if (cache.startReload(TokenList.of(prompt), 0)) {
                cache.finishReload(flush(cache, shard));
            }
            Slot slot = cache.acquire(TokenList.of(prompt), true);
            reused += slot.length();
            while (slot.length() < prompt.size()) {
                if (kind.needsCheckpoints() && slot.length() > 0 && random.nextInt(50) == 0) {
                    cache.checkpoint(slot);
                }
                assertThat(cache.makeRoom(1)).isOne();
                flush(cache, shard);
                memory.decode(slot.id(), prompt.subList(0, slot.length()), prompt.get(slot.length()));
                cache.append(slot, prompt.get(slot.length()));
            }
            assertThat(memory.cellsInUse()).isLessThanOrEqualTo(CELLS);
            cache.release(slot, true);
        }
        assertThat(reused).isPositive();
        assertThat(cache.obtainableCells()).isEqualTo(CELLS);
    }

    private static boolean flush(PrefixCache cache, ShardCache shard) {
        boolean complete = shard.apply(cache.operations());
        cache.operations().clear();
        return complete;
    }
}
