package dev.caravan.worker.driver;

import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.shard.Order;
import java.util.ArrayList;
import java.util.List;

/** A step as the driver sees it: the order that the shards get, and whose its rows are. Reused from step to step. */
final class PlannedStep {
    /**
     * One generation's adjacent rows.
     *
     * @param endLength the length of its slot after them
     * @param sampledRows so many of the last give its next tokens, as far as its guesses hold
     * @param awaited whether the generation needs logits from it
     * @param epoch see {@link Guesses#epoch}
     */
    record Part(
            Generation generation,
            int startRow,
            int endRow,
            int endLength,
            int sampledRows,
            boolean awaited,
            int epoch) {
        int rows() {
            return endRow - startRow;
        }

        int startLength() {
            return endLength - rows();
        }

        /** Whether it follows a guess that has turned out wrong. */
        boolean isStale() {
            return epoch != generation.guesses.epoch();
        }
    }

    final Order order = new Order(InstanceOptions.MAX_STEP_TOKENS);
    private final List<Part> parts = new ArrayList<>();
    private final PrefixCache cache;
    private int logitRows;
    private int promptRows;
    private boolean onlyGuesses;
    private boolean reloads;
    private long submittedAt;

    PlannedStep(PrefixCache cache) {
        this.cache = cache;
    }

    void clear() {
        order.clear();
        parts.clear();
        logitRows = 0;
        promptRows = 0;
        onlyGuesses = false;
        reloads = false;
    }

    /** Adds a row to a generation's slot, which has been found a cell. */
    void addRow(Slot slot, int token, int logits) {
        order.addRow(token, slot.positionOf(slot.length()), slot.id(), logits);
        cache.append(slot, token);
        logitRows += logits == Order.NO_LOGITS ? 0 : 1;
    }

    /** Gives the rows added since the last part to a generation. */
    void closePart(Generation generation, int sampledRows) {
        Part part = new Part(
                generation,
                parts.isEmpty() ? 0 : parts.getLast().endRow,
                rows(),
                generation.slot().length(),
                sampledRows,
                order.step().wantsLogits(rows() - 1),
                generation.guesses.epoch());
        parts.add(part);
        promptRows += generation.phase() == Generation.Phase.PREFILL ? part.rows() : 0;
        onlyGuesses = parts.size() == 1 && part.startLength() >= generation.length();
        generation.noteSent(part);
    }

    void noteReload() {
        reloads = true;
    }

    void noteSubmitted(long nanoTime) {
        submittedAt = nanoTime;
    }

    List<Part> parts() {
        return parts;
    }

    boolean hasRowsOf(Generation generation) {
        return parts.stream().anyMatch(part -> part.generation.equals(generation));
    }

    int rows() {
        return order.step().size();
    }

    int logitRows() {
        return logitRows;
    }

    boolean hasPrompt() {
        return promptRows > 0;
    }

    int promptRows() {
        return promptRows;
    }

    boolean hasOnlyGuesses() {
        return onlyGuesses;
    }

    /** Whether it reads a prefix from disk. */
    boolean reloads() {
        return reloads;
    }

    long submittedAt() {
        return submittedAt;
    }

    /** Whether none of its rows is of any use now. */
    boolean isStale() {
        return onlyGuesses && parts.getFirst().isStale();
    }
}
