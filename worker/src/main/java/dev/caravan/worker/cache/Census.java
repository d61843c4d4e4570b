package dev.caravan.worker.cache;

import dev.caravan.worker.cache.Saved.Checkpoint;
import dev.caravan.worker.cache.Saved.Piece;
import java.util.Comparator;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.function.ToDoubleFunction;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Who uses each thing in main memory at one moment, and so what each eviction would free and would cost. */
final class Census {
    /** Its worth is for the memory that it takes. */
    sealed interface Victim {
        double worth();
    }

    record WholePrefix(Prefix prefix, double worth) implements Victim {}

    record OneCheckpoint(Checkpoint checkpoint, double worth) implements Victim {}

    private final List<Prefix> parked;
    private final List<Prefix> all;
    private final Allowance allowance;
    private final long now;
    private final Rewinding rewinding;
    private final Map<Saved, Integer> users = new HashMap<>();
    /** For each piece, the two furthest places up to which prefixes use it. */
    private final Map<Piece, Use> uses = new HashMap<>();

    private record Use(int furthest, int second) {
        Use and(Use one) {
            return new Use(Math.max(furthest, one.furthest), Math.max(second, Math.min(furthest, one.furthest)));
        }
    }

    Census(List<Slot> slots, List<Prefix> parked, Allowance allowance, long now, Rewinding rewinding) {
        this.parked = parked;
        this.all = Stream.concat(slots.stream(), parked.stream()).toList();
        this.allowance = allowance;
        this.now = now;
        this.rewinding = rewinding;
        all.forEach(prefix -> prefix.saved().forEach(saved -> users.merge(saved, 1, Integer::sum)));
        for (Prefix prefix : parked) {
            for (int i = 0; i < prefix.pieces.size(); i++) {
                uses.merge(
                        prefix.pieces.get(i),
                        new Use(prefix.endOfPiece(i), prefix.pieces.get(i).start()),
                        Use::and);
            }
        }
    }

    Set<Saved> saved() {
        return users.keySet();
    }

    /** There is one whenever more is kept than {@code spared} alone, which has fitted before. */
    Victim cheapest(@Nullable Match spared) {
        return Stream.concat(prefixesBut(spared, this::worthOf), checkpointsNotOf(spared))
                .min(Comparator.comparingDouble(Victim::worth))
                .orElseThrow();
    }

    /** Whatever its size. */
    Victim leastMissed(@Nullable Match spared) {
        return prefixesBut(spared, this::tokensSavedBy)
                .min(Comparator.comparingDouble(Victim::worth))
                .orElseThrow();
    }

    double worthOf(Prefix prefix) {
        return perPart(
                tokensSavedBy(prefix), prefix.saved().filter(this::hasOneUser).toList());
    }

    private Stream<Victim> prefixesBut(@Nullable Match spared, ToDoubleFunction<Prefix> worth) {
        return parked.stream()
                .filter(prefix -> spared == null || !prefix.equals(spared.source()))
                .map(prefix -> new WholePrefix(prefix, worth.applyAsDouble(prefix)));
    }

    /** Only what no other prefix has is lost with it, and cells past its last checkpoint are of no use. */
    private double tokensSavedBy(Prefix prefix) {
        int usable = !rewinding.needsCheckpoints() || prefix.isWhole()
                ? prefix.tokens.size()
                : prefix.checkpoints.isEmpty()
                        ? 0
                        : prefix.checkpoints.getLast().length();
        int lost = 0;
        for (int i = 0; i < prefix.pieces.size(); i++) {
            int usedByAnother = Objects.requireNonNull(uses.get(prefix.pieces.get(i))).second;
            lost += Math.max(0, Math.min(usable, prefix.endOfPiece(i)) - usedByAnother);
        }
        return lost * Worth.chanceOf(prefix, now);
    }

    private Stream<Victim> checkpointsNotOf(@Nullable Match spared) {
        Map<Checkpoint, Double> worth = new LinkedHashMap<>();
        for (Prefix prefix : all) {
            double[] each = Worth.ofCheckpoints(prefix);
            for (int i = 0; i < each.length; i++) {
                worth.merge(prefix.checkpoints.get(i), each[i] * Worth.chanceOf(prefix, now), Double::sum);
            }
        }
        if (spared != null) {
            worth.remove(spared.reuse().checkpoint());
        }
        return worth.entrySet().stream()
                .map(entry -> new OneCheckpoint(entry.getKey(), perPart(entry.getValue(), List.of(entry.getKey()))));
    }

    private double perPart(double tokens, List<Saved> freed) {
        return tokens / Math.max(Double.MIN_NORMAL, allowance.partTakenBy(freed));
    }

    private boolean hasOneUser(Saved saved) {
        return users.getOrDefault(saved, 0) == 1;
    }
}
