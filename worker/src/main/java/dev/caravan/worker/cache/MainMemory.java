package dev.caravan.worker.cache;

import static com.google.common.base.Preconditions.checkState;

import dev.caravan.proto.runner.SpareMemory;
import dev.caravan.worker.cache.CacheOperations.Kind;
import dev.caravan.worker.cache.Saved.Checkpoint;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * What each shard keeps in its machine's memory, outside the pool: parked prefixes, which need no slot, and every
 * checkpoint. They share one {@link Allowance}, and the shards are told to free memory before they are told to take it.
 */
final class MainMemory {
    /** With {@link #park}: anything that is worth less gives way. */
    static final double IN_PLACE_OF_FORGETTING = Double.POSITIVE_INFINITY;
    /** With {@link #park}: it could stay in the pool, so only what is worth this part as much gives way. */
    static final double AT_LITTLE_COST = 1.0 / 64;

    static final int FEWEST_TO_PARK = 16;

    private static final int MIN_RESERVED_CHECKPOINTS = 4;
    private static final int MOST_CHECKPOINTS_EACH = 64;

    private final PrefixIndex index;
    private final Shelf shelf;
    private final DiskCache disk;
    private final Supplier<SpareMemory> spare;
    private final CacheOperations operations;
    /** What the shards hold. */
    private final Set<Saved> held = new LinkedHashSet<>();

    private Allowance allowance;
    /** What is about to be loaded, and must not pay for the room that is made for it. */
    private @Nullable Match spared;

    MainMemory(PrefixIndex index, DiskCache disk, Keeping keeping, CacheOperations operations) {
        this.index = index;
        this.shelf = new Shelf(keeping.inPieces(), index.rewinding());
        this.disk = disk;
        this.spare = keeping.spare();
        this.operations = operations;
        this.allowance = new Allowance(
                spare.get(), Math.max(MIN_RESERVED_CHECKPOINTS, index.slots().size()));
    }

    /** For any thread. */
    List<Prefix> parked() {
        return shelf.prefixes();
    }

    void spare(@Nullable Match match) {
        spared = match;
    }

    /** Gives back memory that another instance has been given. */
    void followAllowance() {
        SpareMemory now = spare.get();
        if (!now.equals(allowance.spare())) {
            allowance = new Allowance(now, allowance.reservedCheckpoints());
            trim(null, IN_PLACE_OF_FORGETTING);
        }
    }

    /** Keeps a copy of an idle slot, and returns it. Null if it is not worth the room. */
    @Nullable
    Prefix park(Slot slot, double dearest) {
        if (shelf.keepableLength(slot) < FEWEST_TO_PARK) {
            return null;
        }
        Shelf.Addition addition = shelf.plan(slot, disk.sharedLength(slot.tokens), Integer.MAX_VALUE);
        Prefix prefix = addition.prefix();
        List<Saved> least = new ArrayList<>(prefix.pieces);
        prefix.checkpoints.stream().limit(1).forEach(least::add);
        if (allowance.partTakenBy(least) > 1) {
            return null;
        }
        prefix.written = slot.written;
        shelf.add(prefix).stream()
                .filter(earlier -> spared == null || !earlier.equals(spared.source()))
                .forEach(parked()::remove);
        Worth.thin(prefix, MOST_CHECKPOINTS_EACH);
        Set<Saved> kept = trim(prefix, dearest);
        addition.save(slot, operations, kept::contains, held::add);
        return parked().contains(prefix) ? prefix : null;
    }

    void saveCheckpoint(Slot slot, boolean landmark) {
        Checkpoint checkpoint = new Checkpoint(Saved.newKey(), slot.length(), slot.reach, landmark, 0);
        if (slot.length() > 0 && slot.addCheckpoint(checkpoint)) {
            Worth.thin(slot, MOST_CHECKPOINTS_EACH);
            if (trim(null, IN_PLACE_OF_FORGETTING).contains(checkpoint)) {
                operations.add(Kind.SAVE_CHECKPOINT, slot.id(), checkpoint.key());
                held.add(checkpoint);
            }
        }
    }

    /** Follows a slot that has been cut back. */
    void dropPastEndOf(Slot slot) {
        if (slot.checkpoints.removeIf(checkpoint -> checkpoint.length() > slot.length())) {
            freeAllBut(census().saved());
        }
    }

    void checkIntegrity() {
        parked().forEach(Prefix::checkIntegrity);
        checkState(
                held.equals(census().saved()), "The shards hold other pieces and checkpoints than the prefixes have");
        checkState(allowance.partTakenBy(held) <= 1, "More memory is taken than is allowed");
    }

    /**
     * Evicts until everything fits, and returns what is left.
     *
     * @param coming a prefix whose new parts the shards do not hold yet. It goes too, if it is worth least
     */
    private Set<Saved> trim(@Nullable Prefix coming, double dearest) {
        while (true) {
            Census census = census();
            boolean tooMany = shelf.listsTooMuch();
            if (!tooMany && allowance.partTakenBy(census.saved()) <= 1) {
                freeAllBut(census.saved());
                return census.saved();
            }
            Census.Victim victim = tooMany ? census.leastMissed(spared) : census.cheapest(spared);
            if (coming != null
                    && parked().contains(coming)
                    && dearest < 1
                    && !tooMany
                    && victim.worth() > dearest * census.worthOf(coming)) {
                parked().remove(coming);
            } else if (victim instanceof Census.OneCheckpoint(Checkpoint checkpoint, double _)) {
                Stream.concat(index.slots().stream(), parked().stream())
                        .forEach(prefix -> prefix.checkpoints.remove(checkpoint));
            } else if (victim instanceof Census.WholePrefix(Prefix prefix, double _)) {
                if (prefix.saved().allMatch(held::contains)) {
                    disk.write(prefix);
                }
                parked().remove(prefix);
            }
        }
    }

    private Census census() {
        return new Census(index.slots(), parked(), allowance, index.now(), index.rewinding());
    }

    private void freeAllBut(Set<Saved> wanted) {
        for (Iterator<Saved> all = held.iterator(); all.hasNext(); ) {
            Saved saved = all.next();
            if (!wanted.contains(saved)) {
                operations.add(Kind.DROP, 0, saved.key());
                all.remove();
            }
        }
    }
}
