package dev.caravan.worker.store;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.InvalidProtocolBufferException;
import dev.caravan.proto.store.NameAnswer;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.port.Models.CatalogueEntry;
import dev.caravan.shared.port.Models.SearchHit;
import dev.caravan.shared.port.Peers;
import dev.caravan.shared.port.Subscription;
import dev.caravan.shared.split.DraftVocabulary;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.worker.hub.Catalogue;
import dev.caravan.worker.hub.HubClient;
import dev.caravan.worker.hub.HubReference;
import dev.caravan.worker.library.Finding;
import dev.caravan.worker.library.Library;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.TimeUnit;
import java.util.stream.Collectors;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Finds a model by name: in the cluster's state, then in every node's folders, then on the Hub. */
public final class ClusterModels implements Models {
    private static final Logger log = LoggerFactory.getLogger(ClusterModels.class);
    private static final String TOPIC = "model-name";
    private static final Duration REPORT_TIMEOUT = Duration.ofSeconds(10);
    private static final int MAX_NAME_LENGTH = 1024;
    private static final int NAMES_SHOWN = 10;

    private final Cluster cluster;
    private final Peers peers;
    private final Library library;
    private final ModelStore store;
    private final HubClient hub;
    private final HubModels hubModels;
    private final Origins origins;

    /** @deprecated Use the constructor that takes {@link Origins}. */
    @Deprecated
    public ClusterModels(Cluster cluster, Peers peers, Library library, ModelStore store, HubClient hub) {
        this(cluster, peers, library, store, hub, Origins.NONE);
    }

    public ClusterModels(
            Cluster cluster, Peers peers, Library library, ModelStore store, HubClient hub, Origins origins) {
        this.origins = origins;
        this.cluster = cluster;
        this.peers = peers;
        this.library = library;
        this.store = store;
        this.hub = hub;
        this.hubModels = new HubModels(cluster, store, hub);
        library.agreeWith(() -> cluster.state().models().values().stream()
                .map(model -> model.card().fingerprint())
                .collect(Collectors.toSet()));
        peers.answer(TOPIC, question -> answer(new String(question, UTF_8)).map(NameAnswer::toByteArray));
    }

    @Override
    public KnownModel resolve(String name) {
        return known(cluster.state(), checked(name)).orElseGet(() -> discover(name, false));
    }

    @Override
    public Added add(String name) {
        return known(cluster.state(), checked(name))
                .map(hubModels::update)
                .orElseGet(() -> new Added(discover(name, true), null));
    }

    @Override
    public ModelId forget(String name) {
        ClusterState state = cluster.state();
        KnownModel model = known(state, checked(name))
                .or(() -> match(name, state.models().keySet()).map(state.models()::get))
                .orElseThrow(() -> unknown(name, false));
        hubModels.forget(model);
        return model.card().id();
    }

    @Override
    public Optional<ModelId> match(String name, Collection<ModelId> ids) {
        return ModelNames.matchLoosely(name, ids, hub.settings().endpoint());
    }

    @Override
    public Optional<String> draftMismatch(ModelCard model, ModelCard draft) {
        return DraftVocabulary.mismatch(store.headerOf(model, origins), store.headerOf(draft, origins));
    }

    @Override
    public Map<String, String> chatTemplates(ModelCard model) {
        Gguf header = store.headerOf(model, origins);
        return Map.of(
                "default",
                header.text("tokenizer.chat_template"),
                "tool_use",
                header.text("tokenizer.chat_template.tool_use"));
    }

    @Override
    public List<SearchHit> search(String query, int limit) {
        if (hub.settings().offline()) {
            throw new CaravanException(Failure.UNAVAILABLE, "This node is offline, so it cannot search Hugging Face.");
        }
        return hub.search(query, limit);
    }

    @Override
    public List<CatalogueEntry> catalogue() {
        return Catalogue.entries();
    }

    /** A LoRA adapter whose file has left the cluster still works where its bytes were fetched before. */
    public String adapterFingerprint(ModelId name) {
        return known(cluster.state(), name.value())
                .map(adapter -> adapter.card().fingerprint())
                .or(() -> store.shards().stream()
                        .filter(shard -> shard.model().equals(name))
                        .max(Comparator.comparing(StoredShard::lastUsed))
                        .map(shard -> shard.key().fingerprint()))
                .orElseGet(() -> resolve(name.value()).card().fingerprint());
    }

    private static String checked(String name) {
        if (name.isBlank() || name.length() > MAX_NAME_LENGTH) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "A model's name has 1 to %d characters.".formatted(MAX_NAME_LENGTH));
        }
        return name;
    }

    /** An id comes before an alias, and an alias before an id's other spellings. */
    private Optional<KnownModel> known(ClusterState state, String name) {
        Set<ModelId> ids = state.models().keySet();
        String bare = name.strip().replaceFirst("(?i):latest$", "");
        Optional<ModelId> spelled = hub.settings().offline()
                ? match(name, ids)
                : ModelNames.match(name, ids, hub.settings().endpoint());
        return spelled.filter(id -> id.value().equalsIgnoreCase(bare))
                .or(() -> state.modelSettings().entrySet().stream()
                        .filter(settings -> ids.contains(settings.getKey())
                                && settings.getValue().aliases().stream()
                                        .anyMatch(
                                                alias -> alias.equalsIgnoreCase(name) || alias.equalsIgnoreCase(bare)))
                        .map(Map.Entry::getKey)
                        .findFirst())
                .or(() -> spelled)
                .map(state.models()::get);
    }

    private KnownModel discover(String name, boolean update) {
        List<NameAnswer> answers = askAll(name);
        if (answers.stream().anyMatch(NameAnswer::hasModelId)) {
            return awaitReport(name);
        }
        Optional<HubReference> reference =
                HubReference.parse(name, hub.settings().endpoint());
        if (reference.isPresent() && !hub.settings().offline()) {
            HubClient.Found found = hub.find(reference.get());
            KnownModel already = cluster.state().models().get(found.id());
            return already == null || (update && already.hub() != null) ? hubModels.add(found.id(), found) : already;
        }
        throw problemAmong(answers).orElseGet(() -> unknown(name, reference.isPresent()));
    }

    /** The node that has the file has only now seen it, and its report is on the way. */
    private KnownModel awaitReport(String name) {
        CompletableFuture<KnownModel> reported = new CompletableFuture<>();
        try (Subscription _ = cluster.subscribe(state -> known(state, name).ifPresent(reported::complete))) {
            return join(reported.orTimeout(REPORT_TIMEOUT.toSeconds(), TimeUnit.SECONDS));
        }
    }

    private Optional<NameAnswer> answer(String name) {
        library.refresh();
        Map<ModelId, Finding> findings =
                library.findings().stream().collect(Collectors.toMap(Finding::id, finding -> finding));
        NodeInfo self = cluster.state().nodes().get(cluster.self());
        return ModelNames.match(name, findings.keySet(), hub.settings().endpoint())
                .map(findings::get)
                .map(finding -> switch (finding) {
                    case Finding.Usable model ->
                        NameAnswer.newBuilder().setModelId(model.id().value()).build();
                    case Finding.Problem problem ->
                        NameAnswer.newBuilder()
                                .setProblem("'%s' on node %s cannot be used. %s"
                                        .formatted(
                                                problem.id(),
                                                self == null ? cluster.self() : self.name(),
                                                problem.cause()))
                                .build();
                });
    }

    private List<NameAnswer> askAll(String name) {
        List<NameAnswer> answers = new ArrayList<>();
        for (byte[] answer : join(peers.askAll(TOPIC, name.getBytes(UTF_8)))) {
            try {
                answers.add(NameAnswer.parseFrom(answer));
            } catch (InvalidProtocolBufferException e) {
                log.debug("Ignoring an answer that does not parse", e);
            }
        }
        return answers;
    }

    private static Optional<CaravanException> problemAmong(List<NameAnswer> answers) {
        return answers.stream()
                .filter(NameAnswer::hasProblem)
                .findFirst()
                .map(answer -> new CaravanException(Failure.INVALID_REQUEST, answer.getProblem()));
    }

    private CaravanException unknown(String name, boolean mayBeOnHub) {
        List<String> names = cluster.state().models().keySet().stream()
                .map(ModelId::value)
                .sorted()
                .toList();
        String shown = names.stream().limit(NAMES_SHOWN).collect(Collectors.joining(", "));
        return new CaravanException(
                Failure.NOT_FOUND,
                "The model '%s' was not found%s. %s"
                        .formatted(
                                name,
                                mayBeOnHub ? ", and this node is offline, so it cannot ask Hugging Face" : "",
                                names.isEmpty()
                                        ? "Put a GGUF file in a models folder, or name one on Hugging Face as org/repo."
                                        : "The cluster has " + shown
                                                + (names.size() > NAMES_SHOWN ? " and more." : ".")));
    }

    static <T> T join(CompletableFuture<T> future) {
        try {
            return future.join();
        } catch (CompletionException e) {
            throw e.getCause() instanceof CaravanException refusal
                    ? refusal
                    : new CaravanException(Failure.UNAVAILABLE, "The cluster did not answer in time. Try again.", e);
        }
    }
}
