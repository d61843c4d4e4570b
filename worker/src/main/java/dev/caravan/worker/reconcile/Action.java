package dev.caravan.worker.reconcile;

import dev.caravan.proto.runner.Connect;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.state.Assignment;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.Instance;
import dev.caravan.worker.store.Downloads;
import dev.caravan.worker.store.ShardKey;

/** One thing that a node does to bring itself and the cluster's state into line. */
sealed interface Action {
    record StartRunner(Instance instance, Assignment assignment) implements Action {}

    record StopRunner(RunnerId runner) implements Action {}

    record KillRunner(RunnerId runner, String cause) implements Action {}

    record LinkRunners(Instance instance, RunnerId driver) implements Action {}

    record UnlinkRunners(RunnerId driver, String cause) implements Action {}

    record MoveLinks(RunnerId driver, Connect better, String cause) implements Action {}

    record BeginDownload(Download download, ModelCard model) implements Action {}

    record DropDownload(Downloads.Job job) implements Action {}

    record DeleteShard(ShardKey shard) implements Action {}

    record Submit(Command command) implements Action {}
}
