package dev.caravan.master.log;

import dev.caravan.master.wire.EventCodec;
import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.Transitions;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The state, with what it takes to merge it with another and to recognise a retried command.
 *
 * @param time in milliseconds; it rises with every batch even if a clock does not
 * @param stamps when each instance was created or deleted, each Hub model was added or forgotten, and each model's settings last changed
 */
public record Ledger(ClusterState state, long time, List<String> recentCommands, Map<String, Long> stamps) {
    public static final Ledger EMPTY = new Ledger(ClusterState.EMPTY, 0, List.of(), Map.of());

    private static final int MAX_COMMANDS = 2048;
    private static final int MAX_STAMPS = 10_000;
    private static final String INSTANCE = "instance:";
    private static final String SETTINGS = "settings:";
    private static final String HUB_MODEL = "hub:";

    public static Ledger decode(Wire.Snapshot wire) {
        return new Ledger(
                Transitions.apply(
                        ClusterState.EMPTY, wire.getEpoch(), wire.getIndex(), EventCodec.decode(wire.getStateList())),
                wire.getTime(),
                List.copyOf(wire.getRecentCommandsList()),
                Map.copyOf(wire.getStampsMap()));
    }

    public Wire.Snapshot encode() {
        return Wire.Snapshot.newBuilder()
                .setEpoch(state.epoch())
                .setIndex(state.index())
                .setTime(time)
                .addAllState(EventCodec.encode(Transitions.describe(state)))
                .addAllRecentCommands(recentCommands)
                .putAllStamps(stamps)
                .build();
    }

    public Ledger apply(Wire.Batch batch) {
        List<Event> events = EventCodec.decode(batch.getEventsList());
        ClusterState next = Transitions.apply(state, batch.getEpoch(), batch.getIndex(), events);
        List<String> stamped =
                events.stream().map(this::stampKey).flatMap(Optional::stream).toList();
        Map<String, Long> newStamps = stamped.isEmpty() ? stamps : new HashMap<>(stamps);
        long stamp = batch.getIssued() > 0 ? batch.getIssued() : batch.getTime();
        stamped.forEach(key -> newStamps.put(key, Math.max(stamp, stamps.getOrDefault(key, 0L) + 1)));
        List<String> commands = batch.hasCommand()
                ? newest(
                        Stream.concat(recentCommands.stream(), Stream.of(batch.getCommand()))
                                .toList(),
                        MAX_COMMANDS)
                : recentCommands;
        return new Ledger(next, batch.getTime(), commands, bounded(newStamps, next));
    }

    /**
     * Joins histories that may have diverged. The one with the highest epoch and index is the base. For each instance,
     * each Hub model and each model's settings, the latest creation, deletion or change in any of them wins.
     */
    public static Ledger merge(List<Ledger> ledgers) {
        List<Ledger> newestFirst = ledgers.stream()
                .sorted(Comparator.<Ledger>comparingLong(ledger -> -ledger.state.epoch())
                        .thenComparingLong(ledger -> -ledger.state.index()))
                .toList();
        Ledger base = newestFirst.getFirst();
        Map<String, Long> stamps = new HashMap<>(base.stamps);
        List<Event> events = new ArrayList<>();
        for (Ledger other : newestFirst.subList(1, newestFirst.size())) {
            other.stamps.forEach((key, stamp) -> {
                if (stamp > stamps.getOrDefault(key, 0L)) {
                    stamps.put(key, stamp);
                    events.add(other.current(key));
                }
            });
            other.state.models().values().stream()
                    // A version 1 log has no stamps for Hub models.
                    .filter(model -> model.hub() != null
                            && !stamps.containsKey(HUB_MODEL + model.card().id())
                            && !base.state.models().containsKey(model.card().id()))
                    .forEach(model ->
                            events.add(new Event.ModelChanged(new KnownModel(model.card(), Set.of(), model.hub()))));
        }
        ClusterState state = Transitions.apply(
                base.state,
                base.state.epoch(),
                ledgers.stream().mapToLong(ledger -> ledger.state.index()).max().orElseThrow(),
                events);
        List<String> commands = newestFirst.stream()
                .flatMap(ledger -> ledger.recentCommands.reversed().stream())
                .distinct()
                .toList()
                .reversed();
        return new Ledger(
                state,
                ledgers.stream().mapToLong(Ledger::time).max().orElseThrow(),
                newest(commands, 2 * MAX_COMMANDS),
                bounded(stamps, state));
    }

    /** Moving an instance is not stamped, so that it cannot outweigh a deletion on the other side. */
    private Optional<String> stampKey(Event event) {
        return switch (event) {
            case Event.InstancePlaced placed
            when !state.instances().containsKey(placed.instance().id()) ->
                Optional.of(INSTANCE + placed.instance().id());
            case Event.InstanceDeleted deleted -> Optional.of(INSTANCE + deleted.instance());
            case Event.ModelChanged(KnownModel model)
            when model.hub() != null && !model.hub().equals(hubOf(model.card().id())) ->
                Optional.of(HUB_MODEL + model.card().id());
            case Event.ModelRemoved removed
            when hubOf(removed.model()) != null -> Optional.of(HUB_MODEL + removed.model());
            case Event.SettingsChanged changed -> Optional.of(SETTINGS + changed.model());
            default -> Optional.empty();
        };
    }

    private KnownModel.@Nullable HubSource hubOf(ModelId id) {
        KnownModel model = state.models().get(id);
        return model == null ? null : model.hub();
    }

    private Event current(String key) {
        if (key.startsWith(HUB_MODEL)) {
            ModelId id = new ModelId(key.substring(HUB_MODEL.length()));
            KnownModel model = state.models().get(id);
            return model == null
                    ? new Event.ModelRemoved(id)
                    : new Event.ModelChanged(new KnownModel(model.card(), Set.of(), model.hub()));
        }
        if (key.startsWith(SETTINGS)) {
            ModelId model = new ModelId(key.substring(SETTINGS.length()));
            return new Event.SettingsChanged(
                    model, Objects.requireNonNull(state.modelSettings().get(model)));
        }
        InstanceId id = new InstanceId(key.substring(INSTANCE.length()));
        Instance instance = state.instances().get(id);
        return instance == null ? new Event.InstanceDeleted(id) : new Event.InstancePlaced(instance);
    }

    /** Forgets the oldest deletions. */
    private static Map<String, Long> bounded(Map<String, Long> stamps, ClusterState state) {
        if (stamps.size() <= MAX_STAMPS) {
            return Map.copyOf(stamps);
        }
        Map<String, Long> kept = new HashMap<>(stamps);
        stamps.entrySet().stream()
                .filter(entry -> entry.getKey().startsWith(INSTANCE)
                        && !state.instances()
                                .containsKey(new InstanceId(entry.getKey().substring(INSTANCE.length()))))
                .sorted(Map.Entry.comparingByValue())
                .limit(stamps.size() - MAX_STAMPS)
                .forEach(entry -> kept.remove(entry.getKey()));
        return Map.copyOf(kept);
    }

    private static List<String> newest(List<String> commands, int count) {
        return List.copyOf(commands.subList(Math.max(0, commands.size() - count), commands.size()));
    }
}
