package dev.caravan.worker.driver;

import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Slot;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;

/** Who waits, who has a slot, and who must give one up when the cells run out. Oldest first throughout. */
final class Roster {
    private static final int ANSWER_HEADROOM = 32;

    private final PrefixCache cache;
    private final int contextLength;
    private final Runnable onLeave;
    private final List<Generation> waiting = new ArrayList<>();
    private final List<Generation> running = new ArrayList<>();

    /** Whether anything has happened since the last admission that could let another in. */
    private boolean changed;

    Roster(PrefixCache cache, int contextLength, Runnable onLeave) {
        this.cache = cache;
        this.contextLength = contextLength;
        this.onLeave = onLeave;
    }

    /** Those in prefill or decode. */
    List<Generation> running() {
        return running;
    }

    int decoding() {
        int count = 0;
        for (Generation generation : running) {
            count += generation.phase() == Generation.Phase.DECODE ? 1 : 0;
        }
        return count;
    }

    boolean isEmpty() {
        return waiting.isEmpty() && running.isEmpty();
    }

    void add(Generation generation) {
        waiting.add(generation);
        changed = true;
    }

    void noteChange() {
        changed = true;
    }

    /** For one that is about to end. */
    void remove(Generation generation) {
        if (running.remove(generation)) {
            releaseSlot(generation);
        }
        waiting.remove(generation);
        changed = true;
        onLeave.run();
    }

    /** Everyone, who then has no place here. Their cells are not given back. */
    List<Generation> abandon() {
        List<Generation> all = Stream.concat(running.stream(), waiting.stream()).toList();
        running.clear();
        waiting.clear();
        return all;
    }

    void dropCancelled() {
        dropCancelled(waiting);
        dropCancelled(running);
    }

    /** Gives slots to those who wait. Returns true if it had to start reading a prefix from disk first. */
    boolean admit() {
        if (!changed || cache.isReloading()) {
            return false;
        }
        changed = false;
        for (int i = 0; i < waiting.size() && cache.hasIdleSlot(); i++) {
            Generation next = waiting.get(i);
            boolean useCache = next.reusesCache();
            int promised = running.stream()
                    .mapToInt(other -> other.unsent() + ANSWER_HEADROOM)
                    .sum();
            if (useCache && cache.startReload(next.tokens(), promised)) {
                return true;
            }
            if (useCache && anotherIsComputingItsPrefix(next)) {
                continue;
            }
            if (!running.isEmpty() && cellsNeeded(next) > cache.obtainableCells() - promised) {
                break;
            }
            start(waiting.remove(i--));
        }
        return false;
    }

    /**
     * Finds cells for a generation's rows in a step, preempting younger ones if it must. Returns how many of those wanted
     * there are, or 0 if there are fewer than {@code least}.
     */
    int findCells(PlannedStep step, Generation generation, int wanted, int least) {
        int found = cache.makeRoom(wanted);
        while (found < least) {
            Generation youngest = running.getLast();
            if (youngest.equals(generation) || youngest.awaitedSteps() > 0 || step.hasRowsOf(youngest)) {
                return 0;
            }
            releaseSlot(running.removeLast());
            waiting.addFirst(youngest);
            found = cache.makeRoom(wanted);
        }
        return found;
    }

    private void releaseSlot(Generation generation) {
        cache.release(generation.leaveSlot(), generation.request.usePrefixCache());
    }

    private void dropCancelled(List<Generation> generations) {
        for (int i = generations.size() - 1; i >= 0; i--) {
            Generation generation = generations.get(i);
            if (generation.isCancelled()) {
                remove(generation);
                generation.end();
            }
        }
    }

    /** Cells that it shares with a running generation are paid for already. */
    private int cellsNeeded(Generation generation) {
        int shared = 0;
        if (generation.reusesCache() && cache.sharesCells()) {
            for (Generation other : running) {
                shared = Math.max(
                        shared, Math.min(other.slot().length(), other.tokens().commonPrefix(generation.tokens())));
            }
            shared = Math.min(shared, cache.reusable(generation.tokens()));
        }
        return Math.min(contextLength, generation.length() - shared + ANSWER_HEADROOM);
    }

    private boolean anotherIsComputingItsPrefix(Generation generation) {
        int reusable = cache.reusable(generation.tokens());
        for (Generation other : running) {
            int common = Math.min(other.tokens().commonPrefix(generation.tokens()), generation.length() - 1);
            int sent = other.slot().length();
            if (other.unsent() > 1 && sent < common && common - reusable >= CheckpointPlan.WORTH_SHARING) {
                if (cache.rewinding().needsCheckpoints()) {
                    other.checkpoints.addForSharing(common, sent, other.prefillLength());
                }
                return true;
            }
        }
        return false;
    }

    private void start(Generation generation) {
        int sharedStart = cache.sharedStart(generation.tokens());
        Slot slot = cache.acquire(generation.tokens(), generation.reusesCache());
        if (generation.reusesCache() && cache.rewinding().needsCheckpoints()) {
            generation.checkpoints.begin(slot.length(), sharedStart, generation.length());
        }
        generation.start(slot);
        running.add(generation);
    }
}
