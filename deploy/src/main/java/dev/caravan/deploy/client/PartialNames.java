package dev.caravan.deploy.client;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.Collection;
import java.util.List;
import java.util.Locale;
import java.util.Optional;

/** Lets a part of a model's name stand for it on the command line. The routes take whole names only. */
public final class PartialNames {
    private PartialNames() {}

    /** The id of the one model that this is a part of. A name that the node knows, and a Hub id, stay as they are. */
    public static String complete(NodeClient node, String typed) {
        if (typed.isBlank() || typed.contains("/") || idOf(node, typed).isPresent()) {
            return typed;
        }
        List<String> ids = node.get("/models")
                .path("data")
                .valueStream()
                // A prompt leaves the cluster only for a name that was typed whole.
                .filter(model -> !isUpstream(model) || model.path("id").asText().equalsIgnoreCase(typed))
                .map(model -> model.path("id").asText())
                .toList();
        return ids.stream()
                .filter(typed::equalsIgnoreCase)
                .findFirst()
                .or(() -> among(ids, typed))
                .orElse(typed);
    }

    /** The model's entry in the listing. One on the Hub is added first. */
    public static JsonNode describe(NodeClient node, String typed) {
        try {
            return node.get("/models/" + NodeClient.encode(complete(node, typed)));
        } catch (CaravanException unknown) {
            if (unknown.failure() != Failure.NOT_FOUND || !typed.contains("/")) {
                throw unknown;
            }
            return node.call("POST", "/models/add", Json.object("model_id", typed));
        }
    }

    /** The id of the model that the node knows by this name, alias or spelling. */
    public static Optional<String> idOf(NodeClient node, String name) {
        try {
            // Under /models itself, a name such as "search" would be another route.
            return Optional.of(node.get("/models/settings/" + NodeClient.encode(name))
                    .path("model_id")
                    .asText());
        } catch (CaravanException e) {
            if (e.failure() != Failure.NOT_FOUND) {
                throw e;
            }
            return Optional.empty();
        }
    }

    /** The one id that holds the text, in any letter case. Several are an error that lists them. */
    public static Optional<String> among(Collection<String> ids, String typed) {
        String part = typed.strip().toLowerCase(Locale.ROOT);
        List<String> fitting = ids.stream()
                .filter(id -> !part.isEmpty() && id.toLowerCase(Locale.ROOT).contains(part))
                .distinct()
                .sorted()
                .toList();
        if (fitting.size() > 1) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "'%s' fits %d models: %s. Type more of the name."
                            .formatted(typed, fitting.size(), Terminal.safe(String.join(", ", fitting))));
        }
        return fitting.stream().findFirst();
    }

    /** Whether an entry of the listing is for a model on another server. */
    public static boolean isUpstream(JsonNode entry) {
        return entry.path("owned_by").asText().equals("upstream");
    }
}
