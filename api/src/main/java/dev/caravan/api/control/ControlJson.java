package dev.caravan.api.control;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.generation.ModelResolver;
import dev.caravan.api.http.Json;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.Preview;
import dev.caravan.shared.split.TensorShares;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.KnownModel;
import java.time.Instant;
import java.util.Comparator;
import java.util.Locale;
import java.util.Map;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The control API's shapes, which are exo's. They are written here so that the domain's records are free to change. */
final class ControlJson {
    static final String INSTANCE_META = "GrpcRing";

    private ControlJson() {}

    static ObjectNode size(long bytes) {
        return Json.object("inBytes", bytes);
    }

    static String name(Sharding sharding) {
        return sharding == Sharding.PIPELINE ? "Pipeline" : "Tensor";
    }

    static ObjectNode acknowledgement(String message, CommandId command) {
        return Json.object("message", message, "command_id", command.value());
    }

    static ObjectNode card(ModelCard card) {
        return Json.object(
                "modelId",
                card.id().value(),
                "storageSize",
                size(card.storageBytes()),
                "nLayers",
                card.layerCount(),
                "hiddenSize",
                card.hiddenSize(),
                "supportsTensor",
                card.splitLimits().tensor().refusal() == null,
                "contextLength",
                card.contextLength(),
                "family",
                card.architecture(),
                "quantization",
                card.quantization(),
                "capabilities",
                card.capabilities());
    }

    static ObjectNode shard(ModelCard card, Shard shard) {
        ObjectNode fields = Json.object(
                "modelCard",
                card(card),
                "deviceRank",
                shard.rank(),
                "worldSize",
                shard.worldSize(),
                "startLayer",
                0,
                "endLayer",
                card.layerCount(),
                "nLayers",
                card.layerCount());
        return switch (shard) {
            case Shard.Pipeline stage ->
                Json.object(
                        "PipelineShardMetadata",
                        fields.put("startLayer", stage.startLayer()).put("endLayer", stage.endLayer()));
            case Shard.Tensor rank ->
                Json.object(
                        "TensorShardMetadata",
                        fields.setAll(Json.object(
                                "weights",
                                rank.weights(),
                                "heads",
                                TensorShares.headsOf(card.splitLimits().tensor(), rank),
                                "nHeads",
                                card.costs().headCount())));
        };
    }

    static ObjectNode instance(Instance instance) {
        ObjectNode shards = Json.object();
        ObjectNode runners = Json.object();
        for (Assignment assignment : instance.assignments()) {
            shards.set(assignment.runner().value(), shard(instance.model(), assignment.shard()));
            runners.put(assignment.node().value(), assignment.runner().value());
        }
        InstanceOptions options = instance.options();
        return Json.object(
                INSTANCE_META + "Instance",
                Json.object(
                        "instanceId",
                        instance.id().value(),
                        "shardAssignments",
                        Json.object(
                                "modelId",
                                instance.model().id().value(),
                                "runnerToShard",
                                shards,
                                "nodeToRunner",
                                runners),
                        "options",
                        Json.object(
                                "contextLength",
                                options.contextLength(),
                                "parallelSequences",
                                options.parallelSequences(),
                                "kvCacheType",
                                options.kvCacheType().name().toLowerCase(Locale.ROOT),
                                "speculation",
                                options.speculation(),
                                "lora",
                                options.lora() == null ? null : options.lora().value(),
                                "chatTemplate",
                                options.chatTemplate(),
                                "draftModel",
                                nameOrEmpty(options.draft()),
                                "projector",
                                nameOrEmpty(instance.model().projector())),
                        "memoryByNode",
                        memoryByNode(instance),
                        "cpuExpertsByNode",
                        cpuExpertsByNode(instance),
                        "nodeIds",
                        instance.allowedNodes().stream()
                                .map(NodeId::value)
                                .sorted()
                                .toList(),
                        "displaced",
                        !instance.displacement().home().isEmpty(),
                        "automatic",
                        instance.automatic(),
                        "waitingReason",
                        instance.waitingReason(),
                        "warning",
                        warningOn(options)));
    }

    static @Nullable String warningOn(InstanceOptions options) {
        return options.kvCacheType() == KvCacheType.Q4_0
                ? "A q4_0 KV cache makes some models, such as Qwen2.5, answer rubbish. Check the answers, or use q8_0."
                : null;
    }

    static ObjectNode preview(ModelCard card, Preview preview) {
        ObjectNode json = Json.object(
                "model_id",
                card.id().value(),
                "sharding",
                name(preview.sharding()),
                "instance_meta",
                INSTANCE_META,
                "node_count",
                preview.nodeCount());
        return json.setAll(
                switch (preview) {
                    case Preview.Possible possible ->
                        Json.object(
                                "instance",
                                instance(possible.instance()),
                                "memory_delta_by_node",
                                memoryByNode(possible.instance()),
                                "error",
                                null,
                                "predicted_prompt_tps",
                                possible.promptRate(),
                                "predicted_generation_tps",
                                possible.decodeRate());
                    case Preview.Impossible impossible ->
                        Json.object("instance", null, "memory_delta_by_node", null, "error", impossible.reason());
                });
    }

    /** With the fields that OpenAI's and Anthropic's clients want of a model. */
    static ObjectNode model(ClusterState state, KnownModel model) {
        ModelCard card = model.card();
        String id = card.id().value();
        return Json.object(
                "id",
                id,
                "object",
                "model",
                "created",
                0,
                "owned_by",
                "caravan",
                "name",
                id,
                "hugging_face_id",
                // exo's scripts look for downloads and instances under this id.
                model.hub() == null ? "" : id,
                "hugging_face_repository",
                model.hub() == null ? "" : model.hub().repository(),
                "hugging_face_commit",
                model.hub() == null ? "" : model.hub().revision(),
                "context_length",
                card.contextLength(),
                "storage_size_megabytes",
                card.storageBytes() >> 20,
                "supports_tensor",
                card.splitLimits().tensor().refusal() == null,
                "family",
                card.architecture(),
                "quantization",
                card.quantization(),
                "capabilities",
                card.capabilities(),
                "storage_size",
                size(card.storageBytes()),
                "n_layers",
                card.layerCount(),
                "aliases",
                ModelResolver.aliasesOf(state, card.id()),
                "downloaded",
                isDownloaded(state, model),
                "type",
                "model",
                "display_name",
                id,
                "created_at",
                Instant.EPOCH.toString());
    }

    static boolean isDownloaded(ClusterState state, KnownModel model) {
        return !model.holders().isEmpty()
                || state.downloads().stream()
                        .anyMatch(
                                download -> download.model().equals(model.card().id())
                                        && download.phase() == Download.Phase.COMPLETED);
    }

    static <K, V> ObjectNode byId(Map<K, V> values, Function<V, JsonNode> toJson) {
        ObjectNode json = Json.object();
        values.entrySet().stream()
                .sorted(Comparator.comparing(entry -> String.valueOf(entry.getKey())))
                .forEach(entry -> json.set(String.valueOf(entry.getKey()), toJson.apply(entry.getValue())));
        return json;
    }

    /** Not null, which in an instance that is sent back would ask for the model's default. */
    private static String nameOrEmpty(@Nullable ModelCard card) {
        return card == null ? "" : card.id().value();
    }

    private static ObjectNode cpuExpertsByNode(Instance instance) {
        ObjectNode experts = Json.object();
        instance.assignments().stream()
                .filter(held -> held.cpuExperts().layers() > 0)
                .forEach(held -> experts.set(
                        held.node().value(),
                        Json.object(
                                "layers",
                                held.cpuExperts().layers(),
                                "size",
                                size(held.cpuExperts().bytes()))));
        return experts;
    }

    private static ObjectNode memoryByNode(Instance instance) {
        ObjectNode memory = Json.object();
        instance.assignments()
                .forEach(assignment -> memory.put(assignment.node().value(), assignment.memoryBytes()));
        return memory;
    }
}
