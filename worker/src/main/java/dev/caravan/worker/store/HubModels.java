package dev.caravan.worker.store;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.KnownModel.HubSource;
import dev.caravan.shared.state.ModelSettings;
import dev.caravan.worker.hub.HubClient;
import dev.caravan.worker.hub.HubFiles;
import dev.caravan.worker.hub.HubReference;
import dev.caravan.worker.library.ModelHeader;
import java.time.Duration;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Adds Hub models to the cluster, moves them to newer commits, and forgets them. */
final class HubModels {
    private static final Logger log = LoggerFactory.getLogger(HubModels.class);
    private static final Duration REPORT_TIMEOUT = Duration.ofSeconds(8);

    private final Cluster cluster;
    private final ModelStore store;
    private final HubClient hub;

    HubModels(Cluster cluster, ModelStore store, HubClient hub) {
        this.cluster = cluster;
        this.store = store;
        this.hub = hub;
    }

    KnownModel add(ModelId id, HubClient.Found found) {
        HubSource source = found.source();
        ModelCard projector = projectorOf(found);
        KnownModel before = cluster.state().models().get(id);
        HubSource old = before == null ? null : before.hub();
        if (before != null
                && source.equals(old)
                && withProjector(before.card(), projector).equals(before.card())) {
            return before;
        }
        boolean sameBytes = old != null && contentOf(old).equals(contentOf(source));
        // A card with no tensor types is from an earlier Caravan, which split fewer architectures.
        boolean current = before != null && !before.card().costs().outputType().isEmpty();
        ModelCard card =
                withProjector(before != null && sameBytes && current ? before.card() : describe(id, source), projector);
        ClusterModels.join(cluster.submit(new Command.AddHubModel(card, source)));
        if (before != null && !before.card().fingerprint().equals(card.fingerprint())) {
            // Until the nodes withdraw them, the old file's downloads would pass for the new one's.
            awaitAtMostAWhile(state ->
                    downloadsOf(state, id).noneMatch(download -> download.phase() == Download.Phase.COMPLETED));
        }
        return cluster.state().models().getOrDefault(id, new KnownModel(card, Set.of(), source));
    }

    /** A model answers text without its projector, so a damaged one does not keep it out. */
    private @Nullable ModelCard projectorOf(HubClient.Found model) {
        HubClient.Found projector = model.projector();
        try {
            return projector == null ? null : add(projector.id(), projector).card();
        } catch (CaravanException e) {
            if (e.failure() != Failure.INVALID_REQUEST) {
                throw e;
            }
            log.warn("{} is added without its projector. {}", model.id(), e.getMessage());
            return null;
        }
    }

    private static ModelCard withProjector(ModelCard model, @Nullable ModelCard projector) {
        return model.isProjector()
                ? model
                : model.withProjector(projector != null && projector.projectsInto(model) ? projector : null);
    }

    /** The model stays usable as it is when the Hub cannot tell, since other nodes may have its bytes. */
    Models.Added update(KnownModel model) {
        HubSource old = model.hub();
        ModelId id = model.card().id();
        Optional<HubReference> reference =
                HubReference.parse(id.value(), hub.settings().endpoint());
        if (old == null || reference.isEmpty() || hub.settings().offline()) {
            return new Models.Added(model, null);
        }
        HubClient.Found newest;
        try {
            newest = newest(reference.get(), old);
        } catch (CaravanException e) {
            String warning = "%s stays at commit %s. %s".formatted(id, old.revision(), e.getMessage());
            log.warn("{}", warning);
            return new Models.Added(model, warning);
        }
        return new Models.Added(add(id, newest), null);
    }

    void forget(KnownModel model) {
        ModelId id = model.card().id();
        boolean inUse = cluster.state().instances().values().stream().anyMatch(instance -> instance.uses(id));
        if (model.hub() != null && !inUse) {
            // A node with a whole download counts as a holder, and the master forgets nothing that has one.
            Set<NodeId> nodes =
                    downloadsOf(cluster.state(), id).map(Download::node).collect(Collectors.toSet());
            nodes.forEach(node -> ClusterModels.join(cluster.submit(new Command.DeleteDownload(node, id))));
            awaitAtMostAWhile(state -> Stream.ofNullable(state.models().get(id))
                    .flatMap(known -> known.holders().stream())
                    .noneMatch(nodes::contains));
        }
        ClusterModels.join(cluster.submit(new Command.ForgetModel(id)));
        if (cluster.state().modelSettings().containsKey(id)) {
            // Its aliases are free for other models.
            ClusterModels.join(cluster.submit(new Command.SetModelSettings(id, ModelSettings.NONE)));
        }
        store.deleteUnusedHeader(model.card().fingerprint());
        ModelCard projector = model.card().projector();
        if (projector != null
                && cluster.state().models().values().stream()
                        .noneMatch(other -> projector.equals(other.card().projector()))
                && cluster.state().instances().values().stream().noneMatch(instance -> instance.uses(projector.id()))) {
            Optional.ofNullable(cluster.state().models().get(projector.id()))
                    .filter(known -> known.hub() != null && known.holders().isEmpty())
                    .ifPresent(this::forget);
        }
    }

    /** The same file if it is still there, though another of its quantization may have come beside it. */
    private HubClient.Found newest(HubReference reference, HubSource old) {
        try {
            return hub.find(new HubReference(
                    reference.repository(),
                    reference.revision(),
                    old.files().getFirst().path()));
        } catch (CaravanException e) {
            if (e.failure() != Failure.NOT_FOUND) {
                throw e;
            }
            return hub.find(reference);
        }
    }

    private ModelCard describe(ModelId id, HubSource source) {
        HubFiles files = hub.peek(source);
        ModelHeader header = hub.retrying(() -> ModelHeader.read(source, files));
        ModelCard card = header.card(id, toldApart(hub.retrying(() -> header.fingerprint(files)), source));
        store.headers().put(card.fingerprint(), header);
        return card;
    }

    /** A commit can change weights that the samples miss. The Hub's hashes show that, and then go into the fingerprint. */
    private String toldApart(String sampled, HubSource source) {
        String content = contentOf(source);
        String fingerprint = sampled;
        for (KnownModel known : cluster.state().models().values()) {
            if (known.hub() != null) {
                String other = contentOf(known.hub());
                String taken = known.card().fingerprint();
                if (other.equals(content)) {
                    return taken;
                }
                if (taken.equals(sampled) || taken.equals(ModelHeader.fingerprintOfEdit(sampled, other))) {
                    fingerprint = ModelHeader.fingerprintOfEdit(sampled, content);
                }
            }
        }
        return fingerprint;
    }

    /** Where the Hub gives no hash, only the same commit is sure to have the same bytes. */
    private static String contentOf(HubSource source) {
        return source.files().stream()
                .map(file -> file.sha256().isEmpty()
                        ? String.join("/", source.repository(), source.revision(), file.path())
                        : file.sha256())
                .collect(Collectors.joining(" "));
    }

    private static Stream<Download> downloadsOf(ClusterState state, ModelId model) {
        return state.downloads().stream()
                .filter(download ->
                        download.model().equals(model) && state.nodes().containsKey(download.node()));
    }

    private void awaitAtMostAWhile(Predicate<ClusterState> condition) {
        CompletableFuture<Boolean> met = new CompletableFuture<>();
        try (Subscription _ = cluster.subscribe(state -> {
            if (condition.test(state)) {
                met.complete(true);
            }
        })) {
            met.completeOnTimeout(false, REPORT_TIMEOUT.toSeconds(), TimeUnit.SECONDS)
                    .join();
        }
    }
}
