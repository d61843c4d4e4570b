package dev.caravan.worker.reconcile;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Download.Phase;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.worker.store.Downloads;
import dev.caravan.worker.store.ShardKey;
import dev.caravan.worker.store.StoredShard;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The rules that keep this node's disk and the state's models and downloads in step. */
final class StoreRules {
    private final ClusterState state;
    private final LocalState local;

    StoreRules(ClusterState state, LocalState local) {
        this.state = state;
        this.local = local;
    }

    /** The user's own files, and whole downloads from the Hub. A copy of another node's file is only a cache. */
    Stream<Action> reportWholeModels() {
        Map<ModelId, ModelCard> held = new TreeMap<>();
        state.models().values().stream()
                .filter(model -> model.hub() != null && hasWhole(model.card().fingerprint()))
                .forEach(model -> held.put(model.card().id(), model.card()));
        local.files().cards().forEach(card -> held.putIfAbsent(card.id(), card));
        List<ModelCard> listed = state.models().values().stream()
                .filter(model -> model.holders().contains(local.self()))
                .map(KnownModel::card)
                .toList();
        return Set.copyOf(listed).equals(Set.copyOf(held.values()))
                ? Stream.empty()
                : Stream.of(new Action.Submit(new Command.ReportModels(local.self(), List.copyOf(held.values()))));
    }

    Stream<Action> beginRequestedDownloads() {
        return listed().filter(
                        download -> isOpen(download) && !local.downloads().containsKey(Downloads.Job.of(download)))
                .flatMap(download ->
                        cardOf(download.model()).map(card -> new Action.BeginDownload(download, card)).stream());
    }

    Stream<Action> reportDownloads() {
        return listed().filter(StoreRules::isOpen)
                .flatMap(download -> Stream.ofNullable(local.downloads().get(Downloads.Job.of(download)))
                        .filter(actual -> actual.phase() != download.phase()))
                .map(actual -> new Action.Submit(new Command.ReportDownload(actual)));
    }

    /** Those that were cancelled or deleted, and those whose end the state now shows. */
    Stream<Action> dropSettledDownloads() {
        Set<Downloads.Job> open =
                listed().filter(StoreRules::isOpen).map(Downloads.Job::of).collect(Collectors.toSet());
        return local.downloads().keySet().stream()
                .filter(job -> !open.contains(job))
                .map(Action.DropDownload::new);
    }

    /** A shard that a runner has loaded goes when the runner does. */
    Stream<Action> freeDeletedModels() {
        return local.shards().stream()
                .filter(shard -> !shard.inUse() && (local.deleted().contains(shard.key()) || isReplaced(shard)))
                .map(shard -> new Action.DeleteShard(shard.key()));
    }

    /** What was fetched for an instance is listed as a download too, so that a user can see it and delete it. */
    Stream<Action> listFetchedShards() {
        Set<ShardKey> listed =
                listed().flatMap(download -> keyOf(download).stream()).collect(Collectors.toSet());
        return local.shards().stream()
                .filter(shard -> shard.complete()
                        && !listed.contains(shard.key())
                        && !local.deleted().contains(shard.key()))
                .flatMap(shard -> Stream.of(
                                new Download(local.self(), shard.model(), shard.shard(), Phase.COMPLETED, null))
                        .filter(download -> keyOf(download).equals(Optional.of(shard.key()))))
                .map(download -> new Action.Submit(new Command.ReportDownload(download)));
    }

    Stream<Action> forgetLostShards() {
        return listed().filter(download ->
                        download.phase() == Phase.COMPLETED && local.files().complete() && !isHeld(download))
                .map(download -> new Action.Submit(
                        new Command.ForgetDownload(local.self(), download.model(), download.shard())));
    }

    /** Least recently used first. A model that is being placed is spared, since its new shards are cut from the old. */
    Stream<Action> evictOverCap() {
        Set<String> needed = state.instances().values().stream()
                .filter(instance -> !state.isReady(instance))
                .map(instance -> instance.model().fingerprint())
                .collect(Collectors.toSet());
        Set<ShardKey> assigned = state.instances().values().stream()
                .flatMap(instance -> instance.assignments().stream()
                        .filter(assignment -> assignment.node().equals(local.self()))
                        .map(assignment -> ShardKey.of(instance.model().fingerprint(), assignment.shard())))
                .collect(Collectors.toSet());
        List<StoredShard> idle = local.shards().stream()
                .filter(shard -> !shard.inUse() && (!shard.kept() || isOutdated(shard)))
                .filter(shard -> !needed.contains(shard.key().fingerprint()) && !assigned.contains(shard.key()))
                .sorted(Comparator.comparing(StoredShard::lastUsed).reversed())
                .toList();
        List<Action> evictions = new ArrayList<>();
        long total = 0;
        for (StoredShard shard : idle) {
            total += shard.bytes();
            if (total > local.shardCacheBytes()) {
                evictions.add(new Action.DeleteShard(shard.key()));
            }
        }
        return evictions.stream();
    }

    /** Its model's name has passed to another file, and nothing else has a use for it. */
    private boolean isOutdated(StoredShard shard) {
        return cardOf(shard.model()).isPresent()
                && Stream.concat(
                                state.models().values().stream().map(KnownModel::card),
                                state.instances().values().stream().map(Instance::model))
                        .noneMatch(card -> card.fingerprint().equals(shard.key().fingerprint()));
    }

    /** Not before the new file's bytes are here, in case the name passes back. */
    private boolean isReplaced(StoredShard shard) {
        return cardOf(shard.model())
                        .filter(card -> hasComplete(key -> key.fingerprint().equals(card.fingerprint())))
                        .isPresent()
                && isOutdated(shard);
    }

    private boolean isHeld(Download download) {
        return keyOf(download)
                .map(key -> key.isWhole() ? hasWhole(key.fingerprint()) : hasComplete(key::equals))
                .orElseGet(() ->
                        local.shards().stream().anyMatch(shard -> shard.model().equals(download.model())));
    }

    private boolean hasWhole(String fingerprint) {
        return local.files().fingerprints().contains(fingerprint)
                || hasComplete(key -> key.isWhole() && key.fingerprint().equals(fingerprint));
    }

    private boolean hasComplete(Predicate<ShardKey> which) {
        return local.shards().stream().anyMatch(shard -> shard.complete() && which.test(shard.key()));
    }

    private Optional<ShardKey> keyOf(Download download) {
        return cardOf(download.model()).map(card -> ShardKey.of(card.fingerprint(), download.shard()));
    }

    private Optional<ModelCard> cardOf(ModelId model) {
        return Optional.ofNullable(state.models().get(model)).map(KnownModel::card);
    }

    private Stream<Download> listed() {
        return state.downloads().stream().filter(download -> download.node().equals(local.self()));
    }

    private static boolean isOpen(Download download) {
        return download.phase() == Phase.PENDING || download.phase() == Phase.ONGOING;
    }
}
