package dev.caravan.worker.cache;

import static java.lang.foreign.ValueLayout.JAVA_INT_UNALIGNED;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.worker.compute.SequenceMarks;
import dev.caravan.worker.compute.SequenceMemory;
import dev.caravan.worker.compute.SequencePieces;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** A model of llama.cpp's memory that forgets and refuses whatever the real one may. */
public final class ModelledMemory implements SequenceMemory {
    /** Each is an object of its own, so that sharing can be counted. */
    private static final class Cell {
        final int token;
        int users;

        Cell(int token) {
            this.token = token;
        }
    }

    private static final class Sequence {
        final List<Cell> cells = new ArrayList<>();
        /** The tokens that the windowed or recurrent part stands for. */
        final TokenList partial = new TokenList();
        /** The first of those that a window still has. */
        int oldest;
    }

    private record Mark(int slot, int length, MemorySegment state) {}

    private final Rewinding kind;
    private final int capacity;
    private final List<Sequence> sequences;
    private final Map<Integer, Mark> marks = new HashMap<>();
    private int cellsInUse;
    private int cellsSaved;

    public ModelledMemory(Rewinding kind, int slots, int capacity) {
        this.kind = kind;
        this.capacity = capacity;
        this.sequences = Stream.generate(Sequence::new).limit(slots).toList();
    }

    /** Other packages' tests reach the cache's own check through this. */
    public static void checkIntegrityOf(PrefixCache cache) {
        cache.checkIntegrity();
    }

    /** The same for a folder's writes, which another thread makes. */
    public static void awaitWritesTo(SpillFolder folder) {
        folder.awaitWrites();
    }

    /** How much of a slot other prompts may start from. */
    public static int sharedLengthOf(Slot slot) {
        return Math.min(slot.length(), slot.trusted);
    }

    /** Before a step, windows lose every cell that they may: all that the next token does not see and no mark holds. */
    public void recycleWindows() {
        for (int slot = 0; slot < sequences.size() && kind.slidingWindow() > 0; slot++) {
            Sequence sequence = sequences.get(slot);
            int held = sequence.partial.size();
            for (Mark mark : marks.values()) {
                held = mark.slot == slot ? Math.min(held, mark.length) : held;
            }
            sequence.oldest = Math.max(sequence.oldest, held + 1 - kind.slidingWindow());
        }
    }

    /** Runs a row. Returns the tokens that its logits stand for, which are valid until the slot changes. */
    public TokenList decode(int slot, int position, int token) {
        Sequence sequence = sequences.get(slot);
        require(position == sequence.cells.size(), "A row does not follow its sequence's cells");
        require(position == sequence.partial.size(), "A row does not follow its windowed or recurrent state");
        for (int at = 0; at < position; at++) {
            require(sequence.cells.get(at).token == sequence.partial.get(at), "Cells and state are of different texts");
        }
        require(sequence.oldest <= Math.max(0, position - kind.slidingWindow() + 1), "A row's window has lost cells");
        hold(sequence, new Cell(token));
        sequence.partial.add(token);
        // No two slots share a windowed cell, and there are no more of them than of the others.
        require(
                kind.slidingWindow() == 0
                        || sequences.stream()
                                        .mapToInt(one -> one.partial.size() - one.oldest)
                                        .sum()
                                <= capacity,
                "The windowed cells have run out");
        return sequence.partial;
    }

    public int marksHeld() {
        return marks.size();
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
        Sequence sequence = sequences.get(slot);
        require(!kind.recurrent() || length == 0 || length >= sequence.partial.size(), "Recurrent state has no past");
        while (sequence.cells.size() > length) {
            cellsInUse -= --sequence.cells.removeLast().users == 0 ? 1 : 0;
        }
        sequence.partial.truncate(length);
        sequence.oldest = length == 0 ? 0 : sequence.oldest;
    }

    @Override
    public void copy(int from, int to) {
        assertThat(sequences.get(to).cells).isEmpty();
        sequences.get(from).cells.forEach(cell -> hold(sequences.get(to), cell));
        load(to, stateOf(from));
    }

    @Override
    public SequenceMarks marks() {
        return new SequenceMarks() {
            @Override
            public void set(int mark, int slot) {
                assertThat(marks.put(
                                mark,
                                new Mark(
                                        slot,
                                        sequences.get(slot).partial.size(),
                                        MemorySegment.ofArray(stateOf(slot)))))
                        .isNull();
            }

            @Override
            public void returnTo(int mark, int slot) {
                assertThat(marks.get(mark).slot).isEqualTo(slot);
                loadState(slot, true, marks.get(mark).state);
            }

            @Override
            public void drop(int mark) {
                assertThat(marks.remove(mark)).isNotNull();
            }
        };
    }

    /** A piece is its first position and its tokens. None of these calls leaves a sequence a state that it can go on from. */
    @Override
    public SequencePieces pieces() {
        return new SequencePieces() {
            @Override
            public void share(int source, int target, int to) {
                assertThat(sequences.get(target).cells).isEmpty();
                sequences.get(source).cells.subList(0, to).forEach(cell -> hold(sequences.get(target), cell));
                followCells(target);
            }

            @Override
            public MemorySegment save(int slot, int from, int to, Arena arena) {
                cellsSaved += to - from;
                return arena.allocateFrom(
                        JAVA_INT_UNALIGNED,
                        IntStream.concat(
                                        IntStream.of(from),
                                        sequences.get(slot).cells.subList(from, to).stream()
                                                .mapToInt(cell -> cell.token))
                                .toArray());
            }

            @Override
            public boolean load(int slot, int from, int to, MemorySegment bytes) {
                int[] piece = bytes.toArray(JAVA_INT_UNALIGNED);
                require(
                        piece[0] == from && sequences.get(slot).cells.size() == from,
                        "A piece does not follow its sequence's cells");
                require(cellsInUse + piece.length - 1 <= capacity, "A piece has no room to pass through");
                Arrays.stream(piece, 1, 1 + to - from).forEach(token -> hold(sequences.get(slot), new Cell(token)));
                followCells(slot);
                return true;
            }
        };
    }

    /** How many cells have been copied out as pieces. */
    public int cellsSaved() {
        return cellsSaved;
    }

    @Override
    public long stateSize(int slot, boolean partialOnly) {
        return Integer.BYTES * (1L + sequences.get(slot).partial.size());
    }

    @Override
    public void saveState(int slot, boolean partialOnly, MemorySegment target) {
        target.copyFrom(MemorySegment.ofArray(stateOf(slot)));
    }

    @Override
    public boolean loadState(int slot, boolean partialOnly, MemorySegment source) {
        int[] state = source.toArray(JAVA_INT_UNALIGNED);
        if (!partialOnly) {
            truncate(slot, 0);
            Arrays.stream(state).skip(1).forEach(token -> hold(sequences.get(slot), new Cell(token)));
        }
        load(slot, state);
        return true;
    }

    private void followCells(int slot) {
        Sequence sequence = sequences.get(slot);
        while (!kind.needsCheckpoints() && sequence.partial.size() < sequence.cells.size()) {
            sequence.partial.add(sequence.cells.get(sequence.partial.size()).token);
        }
    }

    private int[] stateOf(int slot) {
        Sequence sequence = sequences.get(slot);
        return IntStream.concat(IntStream.of(sequence.oldest), Arrays.stream(sequence.partial.toArray()))
                .toArray();
    }

    private void load(int slot, int[] state) {
        Sequence sequence = sequences.get(slot);
        sequence.oldest = state[0];
        sequence.partial.truncate(0);
        Arrays.stream(state).skip(1).forEach(sequence.partial::add);
    }

    private void hold(Sequence sequence, Cell cell) {
        sequence.cells.add(cell);
        cellsInUse += cell.users++ == 0 ? 1 : 0;
        require(cellsInUse <= capacity, "The cells have run out");
    }

    /** AssertJ is too slow for what runs at every cell. */
    private static void require(boolean condition, String otherwise) {
        if (!condition) {
            throw new AssertionError(otherwise);
        }
    }
}
