package dev.caravan.worker.telemetry;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.state.ClusterState;
import dev.caravan.shared.state.KnownModel;
import dev.caravan.shared.state.NodeInfo;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Finds this node's files that are hidden, since the cluster knows another file by the same name. */
public final class NameClashes {
    private NameClashes() {}

    public static Map<ModelId, String> among(List<ModelCard> own, ClusterState state, NodeId self) {
        Map<ModelId, String> clashes = new HashMap<>();
        for (ModelCard card : own) {
            KnownModel known = state.models().get(card.id());
            // Where this node still counts as a holder, its file has just changed and it is about to say so.
            if (known != null
                    && !known.card().fingerprint().equals(card.fingerprint())
                    && !known.holders().contains(self)) {
                String where = known.holders().stream()
                        .flatMap(holder -> Stream.ofNullable(state.nodes().get(holder)))
                        .map(NodeInfo::name)
                        .sorted()
                        .collect(Collectors.joining(", "));
                clashes.put(
                        card.id(),
                        "This node's %s is not used, since a different file has that name on %s. Rename one of them, or make them the same."
                                .formatted(card.id(), where.isEmpty() ? "the Hub" : where));
            }
        }
        return clashes;
    }
}
