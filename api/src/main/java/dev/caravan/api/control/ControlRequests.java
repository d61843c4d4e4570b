package dev.caravan.api.control;

import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.api.prompt.ChatFormat;
import dev.caravan.shared.generation.Vocabulary;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.port.Cluster;
import dev.caravan.shared.port.Models;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.LoadSettings;
import dev.caravan.shared.state.NodeInfo;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/** Reads what the control routes are sent. */
record ControlRequests(Cluster cluster, Models models) {
    private static final int MAX_CONTEXT = 1 << 24;
    private static final int MAX_NODES = 1024;
    private static final int MAX_ID_LENGTH = 128;

    PlacementRequest placement(Field source) {
        Field meta = source.at("instance_meta");
        if (!List.of("grpcring", "mlxring").contains(meta.word("grpcring"))) {
            throw meta.invalid("must be GrpcRing");
        }
        Sharding sharding = sharding(source);

        ModelCard model = withProjector(model(source.at("model_id")), source.at("projector"));
        return new PlacementRequest(
                model,
                sharding,
                source.at("min_nodes").integer(1, MAX_NODES, 1),
                nodes(source.at("node_ids")),
                options(source, model, 0));
    }

    /** In the same fields as a placement's. */
    LoadSettings loadSettings(Field source, ModelCard model) {
        return new LoadSettings(
                sharding(source),
                source.at("min_nodes").integer(1, MAX_NODES, 1),
                nodes(source.at("node_ids")),
                options(source, model, 0).withDraft(null),
                source.at("keep_alive").duration());
    }

    private static Sharding sharding(Field source) {
        return switch (source.at("sharding").word("pipeline")) {
            case "pipeline" -> Sharding.PIPELINE;
            case "tensor" -> Sharding.TENSOR;
            default -> throw source.at("sharding").invalid("must be Pipeline or Tensor");
        };
    }

    Instance instance(Field union) {
        Field fields = variant(union).getValue();
        Field placed = fields.at("shardAssignments").required();
        ModelCard model =
                withProjector(model(placed.at("modelId")), fields.at("options").at("projector"));
        Map<String, Field> shards = placed.at("runnerToShard").required().members();
        List<Assignment> assignments = new ArrayList<>();
        placed.at("nodeToRunner").required().members().forEach((node, runner) -> {
            Field shard = shards.remove(runner.text());
            if (shard == null) {
                throw runner.invalid("names a runner that has no shard of its own in runnerToShard");
            }
            assignments.add(new Assignment(
                    new RunnerId(id(runner)), node(new Field(Json.of(node), runner.path())), shard(shard), 0));
        });
        if (assignments.isEmpty() || !shards.isEmpty()) {
            throw placed.at("nodeToRunner").invalid("must give every runner a node");
        }
        assignments.sort(
                Comparator.comparingInt(assignment -> assignment.shard().rank()));
        return new Instance(
                        fields.at("instanceId").isPresent()
                                ? new InstanceId(id(fields.at("instanceId")))
                                : InstanceId.random(),
                        model,
                        assignments.getFirst().shard() instanceof Shard.Tensor ? Sharding.TENSOR : Sharding.PIPELINE,
                        assignments.size(),
                        options(fields.at("options"), model, Math.clamp(model.contextLength(), 16, 4096)),
                        assignments,
                        false,
                        null)
                .confinedTo(nodes(fields.at("nodeIds")));
    }

    static Shard shard(Field union) {
        Map.Entry<String, Field> variant = variant(union);
        Field fields = variant.getValue();
        int worldSize = fields.at("worldSize").integer(1, MAX_NODES);
        int rank = fields.at("deviceRank").integer(0, worldSize - 1);
        List<Integer> weights = fields.at("weights").items().stream()
                .map(weight -> weight.integer(1, 1_000_000))
                .toList();
        return switch (variant.getKey()) {
            case "PipelineShardMetadata" ->
                new Shard.Pipeline(
                        rank,
                        worldSize,
                        fields.at("startLayer").integer(0, Integer.MAX_VALUE),
                        fields.at("endLayer").integer(0, Integer.MAX_VALUE));
            case "TensorShardMetadata" ->
                new Shard.Tensor(rank, weights.isEmpty() ? Collections.nCopies(worldSize, 1) : weights);
            default -> throw union.invalid("must be a PipelineShardMetadata or a TensorShardMetadata");
        };
    }

    static Map.Entry<String, Field> variant(Field union) {
        Map<String, Field> members = union.required().members();
        if (members.size() != 1) {
            throw union.invalid("must be an object with one key, its tag");
        }
        return members.entrySet().iterator().next();
    }

    ModelCard model(Field name) {
        ModelCard card = models.resolve(name.text()).card();
        if (card.layerCount() == 0) {
            throw name.invalid(
                    card.isProjector()
                            ? "names a projector: pass it as the projector of a model"
                            : "names a LoRA adapter: pass it as the lora of a model");
        }
        return card;
    }

    /** Empty text names none. */
    @Nullable
    ModelCard draft(Field name, ModelCard model) {
        if (name.text("").isBlank()) {
            return null;
        }
        ModelCard draft = model(name);
        if (!draft.capabilities().contains("text") || !model.capabilities().contains("text")) {
            throw name.invalid("works only between two models that generate text");
        }
        models.draftMismatch(model, draft).ifPresent(reason -> {
            throw name.invalid("names %s, whose vocabulary does not match that of %s: %s"
                    .formatted(draft.id(), model.id(), reason));
        });
        return draft.withProjector(null);
    }

    private ModelCard withProjector(ModelCard model, Field name) {
        if (!name.isPresent() || name.text().isBlank()) {
            return name.isPresent() ? model.withProjector(null) : model;
        }
        ModelCard projector = models.resolve(name.text()).card();
        if (!projector.isProjector()) {
            throw name.invalid("names %s, which is not a projector".formatted(projector.id()));
        }
        if (!model.capabilities().contains("text")) {
            throw name.invalid("works only with a model that generates text");
        }
        if (!projector.projectsInto(model)) {
            throw name.invalid("names a projector for models %d wide, and %s is %d wide"
                    .formatted(projector.hiddenSize(), model.id(), model.hiddenSize()));
        }
        return model.withProjector(projector);
    }

    private Set<NodeId> nodes(Field given) {
        return given.oneOrMany().stream().map(this::node).collect(Collectors.toSet());
    }

    /** By id, or by name. */
    NodeId node(Field given) {
        return cluster.state().nodes().values().stream()
                .filter(node ->
                        node.id().value().equals(given.text()) || node.name().equalsIgnoreCase(given.text()))
                .map(NodeInfo::id)
                .findFirst()
                .orElseThrow(
                        () -> given.invalid("names the node %s, which is not in the cluster".formatted(given.text())));
    }

    /** Envelopes spell these in snake_case, and an instance in camelCase. */
    private InstanceOptions options(Field source, ModelCard model, int defaultContext) {
        Field cacheType = source.at("kv_cache_type").or(source.at("kvCacheType"));
        KvCacheType type = Arrays.stream(KvCacheType.values())
                .filter(known -> known.name().equalsIgnoreCase(cacheType.word("f16")))
                .findFirst()
                .orElseThrow(() -> cacheType.invalid("must be f16, q8_0 or q4_0"));
        ModelCard lora = source.at("lora").isPresent()
                ? models.resolve(source.at("lora").text()).card()
                : null;
        if (lora != null && (lora.layerCount() > 0 || lora.isProjector())) {
            throw source.at("lora").invalid("names a model, not a LoRA adapter");
        }
        String template =
                source.at("chat_template").or(source.at("chatTemplate")).textOrNull();
        if (template != null) {
            // Refuses one that does not parse.
            ChatFormat.of(new Vocabulary(0, Map.of(), "", "", List.of()), template);
        }
        boolean speculation = source.at("speculation").flag(true);
        Field draft = source.at("draft_model").or(source.at("draftModel"));
        return new InstanceOptions(
                source.at("context_length").or(source.at("contextLength")).integer(16, MAX_CONTEXT, defaultContext),
                source.at("parallel_sequences")
                        .or(source.at("parallelSequences"))
                        .integer(1, 64, InstanceOptions.DEFAULT_PARALLEL_SEQUENCES),
                type,
                speculation,
                lora == null ? null : lora.id(),
                template,
                draft.isPresent()
                        ? draft(draft, model)
                        : cluster.state()
                                .draftOf(model.id())
                                .filter(_ -> speculation)
                                .orElse(null));
    }

    /** Ids show up in paths and logs. */
    private static String id(Field given) {
        if (!given.text().matches("[\\w.:-]{1," + MAX_ID_LENGTH + "}")
                || given.text().matches("previews|placement|await|\\.+")) {
            throw given.invalid("must be at most %d letters, digits, dots, colons, hyphens or underscores"
                    .formatted(MAX_ID_LENGTH));
        }
        return given.text();
    }
}
