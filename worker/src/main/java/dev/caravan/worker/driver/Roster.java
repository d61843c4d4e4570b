package dev.caravan.worker.driver;

import com.google.protobuf.ByteString;
import dev.caravan.shared.generation.Departure;
import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Who waits, who has a slot, and who must give one up when the cells run out. Oldest first throughout. */
final class Roster {
    private static final int ANSWER_HEADROOM = 32;

    private static final int DEPARTURE_TEXT_TOKENS = 12;

    private final PrefixCache cache;
    private final DriverSettings settings;
    private final Tokenizer tokenizer;
    private final Consumer<Generation> onLeave;
    private final List<Generation> waiting = new ArrayList<>();
    private final List<Generation> running = new ArrayList<>();

    /** Whether anything has happened since the last admission that could let another in. */
    private boolean changed;

    /** The oldest that waits for cells, and those that were running when it began to. */
    private @Nullable Generation blocked;

    private List<Generation> aheadOfBlocked = List.of();

    Roster(PrefixCache cache, DriverSettings settings, Tokenizer tokenizer, Consumer<Generation> onLeave) {
        this.cache = cache;
        this.settings = settings;
        this.tokenizer = tokenizer;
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
        if (generation.equals(blocked)) {
            blocked = null;
            aheadOfBlocked = List.of();
        }
        changed = true;
        onLeave.accept(generation);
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
        boolean passing = false;
        for (int i = 0; i < waiting.size() && cache.hasIdleSlot(); i++) {
            Generation next = waiting.get(i);
            PrefixCache.Offer offer =
                    next.reusesCache() ? cache.offerFor(next.tokens()) : new PrefixCache.Offer(0, next.length());
            if ((passing && next.length() - offer.reusable() > InstanceOptions.MAX_STEP_TOKENS)
                    || (next.reusesCache() && anotherIsComputingItsPrefix(next, offer.reusable()))) {
                continue;
            }
            int promised = running.stream()
                    .mapToInt(other -> other.unsent() + ANSWER_HEADROOM)
                    .sum();
            if (!running.isEmpty()
                    && Math.min(settings.contextLength(), offer.cells() + ANSWER_HEADROOM)
                            > cache.obtainableCells() - promised) {
                if (!passing && !mayBePassed(next)) {
                    break;
                }
                passing = true;
                continue;
            }
            PrefixCache.Nearest nearest = next.nearestIn(cache);
            if (next.reusesCache() && cache.startReload(next.tokens(), promised)) {
                return true;
            }
            start(waiting.remove(i--), nearest);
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
            youngest.notePreempted();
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

    /** Short prompts pass one that waits for cells, but only while it would have to wait anyway, so that its turn comes. */
    private boolean mayBePassed(Generation generation) {
        if (!generation.equals(blocked)) {
            blocked = generation;
            aheadOfBlocked = List.copyOf(running);
        }
        return aheadOfBlocked.stream().anyMatch(running::contains);
    }

    private boolean anotherIsComputingItsPrefix(Generation generation, int reusable) {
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

    private void start(Generation generation, PrefixCache.Nearest nearest) {
        TokenList tokens = generation.tokens();
        Slot slot = cache.acquire(tokens, generation.reusesCache());
        if (generation.reusesCache() && cache.rewinding().needsCheckpoints()) {
            generation.checkpoints.begin(
                    slot.length(),
                    nearest.common(),
                    settings.chunks().largest(),
                    token -> !MediaTokens.isMedia(token) && tokenizer.isControl(token));
        }
        boolean departs = generation.reusesCache() && nearest.common() < Math.min(nearest.length(), tokens.size());
        generation.start(
                slot,
                departs ? new Departure(nearest.common(), nearest.length(), textFrom(tokens, nearest.common())) : null);
        running.add(generation);
    }

    private String textFrom(TokenList tokens, int start) {
        return ByteString.copyFrom(IntStream.range(start, Math.min(tokens.size(), start + DEPARTURE_TEXT_TOKENS))
                        .map(tokens::get)
                        .takeWhile(token -> !MediaTokens.isMedia(token))
                        .mapToObj(tokenizer::piece)
                        .toList())
                .toStringUtf8();
    }
}
