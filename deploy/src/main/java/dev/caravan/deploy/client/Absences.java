package dev.caravan.deploy.client;

import com.fasterxml.jackson.databind.JsonNode;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.stream.Collectors;

/** What the state's JSON says of the nodes that have left. */
public final class Absences {
    private Absences() {}

    /** A sentence for each. With {@code onlyAwaited}, just for those that an instance is missing. */
    public static List<String> in(JsonNode state, boolean onlyAwaited, Instant now) {
        return state.path("absentNodes")
                .valueStream()
                .filter(node -> !onlyAwaited || !node.path("awaitedBy").isEmpty())
                .map(node -> {
                    List<String> ids = node.path("awaitedBy")
                            .valueStream()
                            .map(JsonNode::asText)
                            .toList();
                    String models = InstanceView.allIn(state).stream()
                            .filter(view -> ids.contains(view.id()))
                            .map(InstanceView::model)
                            .distinct()
                            .collect(Collectors.joining(", "));
                    return "%s has been away for %s.%s"
                            .formatted(
                                    node.path("friendlyName").asText(),
                                    inWords(Duration.between(
                                            Instant.parse(node.path("since").asText()), now)),
                                    models.isEmpty() ? "" : " It held a part of " + models + ".");
                })
                .toList();
    }

    private static String inWords(Duration time) {
        return time.toMinutes() < 2
                ? Math.max(0, time.toSeconds()) + " s"
                : time.toHours() < 2
                        ? time.toMinutes() + " min"
                        : time.toDays() < 2 ? time.toHours() + " h" : time.toDays() + " days";
    }
}
