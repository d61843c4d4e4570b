package dev.caravan.worker.driver;

import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.shard.Order;
import java.util.Objects;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** An order, and which of its rows belong to whom. Reused from step to step. */
final class Plan {
    /** One generation's adjacent rows. The last {@code sampledRows} of them give its next tokens, as far as its guesses hold. */
    static final class Part {
        @Nullable
        Generation generation;

        int startRow;
        int endRow;
        int endLength;
        int sampledRows;
        int epoch;
        boolean awaited;
        boolean marked;
    }

    final Order order = new Order(InstanceOptions.MAX_STEP_TOKENS);
    final Part[] parts;
    int partCount;
    int logitRows;
    boolean hasPrompt;
    boolean onlyGuesses;
    boolean reloads;
    long submittedAt;
    private final PrefixCache cache;

    Plan(int sequences, PrefixCache cache) {
        this.cache = cache;
        parts = Stream.generate(Part::new).limit(sequences).toArray(Part[]::new);
    }

    void clear() {
        order.clear();
        for (int i = 0; i < partCount; i++) {
            parts[i].generation = null;
        }
        partCount = 0;
        logitRows = 0;
        hasPrompt = false;
        onlyGuesses = false;
        reloads = false;
    }

    int rows() {
        return order.step().size();
    }

    /** Adds a row to a generation's slot, which has been found a cell. */
    void add(Generation generation, int token, int logits) {
        Slot slot = generation.slot();
        order.addRow(token, slot.positionOf(slot.length()), slot.id(), logits);
        cache.append(slot, token);
        logitRows += logits == Order.NO_LOGITS ? 0 : 1;
    }

    /** Gives the rows added since the last part to a generation. */
    void closePart(Generation generation, int sampledRows) {
        Part part = parts[partCount];
        part.startRow = partCount == 0 ? 0 : parts[partCount - 1].endRow;
        partCount++;
        part.generation = generation;
        part.endRow = rows();
        part.endLength = generation.slot().length();
        part.sampledRows = sampledRows;
        part.epoch = generation.epoch;
        part.marked = !generation.marks.isEmpty()
                && generation.marks.getLast().length() == part.endLength - (part.endRow - part.startRow);
        part.awaited = order.step().wantsLogits(part.endRow - 1);
        generation.stepsOut += part.awaited ? 1 : 0;
    }

    /** Whether all its rows follow a guess that has turned out wrong. */
    boolean isStale() {
        return onlyGuesses && parts[0].epoch != Objects.requireNonNull(parts[0].generation).epoch;
    }
}
