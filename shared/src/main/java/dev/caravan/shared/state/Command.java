package dev.caravan.shared.state;

import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import java.util.List;

/** What a node asks of the master. */
public sealed interface Command {
    /** Checked again against the master's state; automatic instances in {@code evict} make room for it. */
    record CreateInstance(Instance instance, List<InstanceId> evict) implements Command {}

    /** A member has other addresses now. */
    record ReportNode(NodeInfo node) implements Command {}

    record DeleteInstance(InstanceId instance) implements Command {}

    record ReportRunner(RunnerId runner, RunnerStatus status) implements Command {}

    /** Replaces the set of whole files that a node holds. */
    record ReportModels(NodeId node, List<ModelCard> models) implements Command {}

    record AddHubModel(ModelCard card, KnownModel.HubSource source) implements Command {}

    /** Drops a Hub model and its downloads. Refused while an instance uses it, or a node has it as its own file. */
    record ForgetModel(ModelId model) implements Command {}

    record StartDownload(NodeId node, ModelId model, Shard shard) implements Command {}

    record ReportDownload(Download download) implements Command {}

    /** Drops the model's unfinished downloads on that node. */
    record CancelDownload(NodeId node, ModelId model) implements Command {}

    /** Drops all the model's downloads on that node, which then frees their bytes. */
    record DeleteDownload(NodeId node, ModelId model) implements Command {}

    /** Drops one download from the list, after its node has evicted the bytes. */
    record ForgetDownload(NodeId node, ModelId model, Shard shard) implements Command {}

    record SetModelSettings(ModelId model, ModelSettings settings) implements Command {}
}
