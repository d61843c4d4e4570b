package dev.caravan.master.wire;

import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.state.Command;
import dev.caravan.shared.state.Download;
import dev.caravan.shared.state.KnownModel;
import java.util.Objects;
import java.util.Set;
import java.util.function.Function;

/** Commands to and from their protobuf form. */
public final class CommandCodec {
    private CommandCodec() {}

    public static Wire.Command encode(CommandId id, Command command) {
        Wire.Command.Builder wire = Wire.Command.newBuilder().setId(id.value());
        return (switch (command) {
                    case Command.CreateInstance create ->
                        wire.setCreateInstance(Wire.Command.Create.newBuilder()
                                .setInstance(StateCodec.encode(create.instance()))
                                .addAllEvict(create.evict().stream()
                                        .map(InstanceId::value)
                                        .toList()));
                    case Command.DeleteInstance delete ->
                        wire.setDeleteInstance(delete.instance().value());
                    case Command.ReportRunner report ->
                        wire.setReportRunner(StateCodec.encode(report.runner(), report.status()));
                    case Command.ReportModels report ->
                        wire.setReportModels(Wire.Command.Models.newBuilder()
                                .setNode(report.node().value())
                                .addAllModels(report.models().stream()
                                        .map(ModelCodec::encode)
                                        .toList()));
                    case Command.AddHubModel add ->
                        wire.setAddHubModel(ModelCodec.encode(new KnownModel(add.card(), Set.of(), add.source())));
                    case Command.ForgetModel forget ->
                        wire.setForgetModel(forget.model().value());
                    case Command.ReportNode report -> wire.setReportNode(StateCodec.encode(report.node()));
                    case Command.StartDownload start ->
                        wire.setStartDownload(
                                download(start.node(), start.model()).setShard(StateCodec.encode(start.shard())));
                    case Command.ReportDownload report -> wire.setReportDownload(StateCodec.encode(report.download()));
                    case Command.CancelDownload cancel ->
                        wire.setCancelDownload(download(cancel.node(), cancel.model()));
                    case Command.DeleteDownload delete ->
                        wire.setDeleteDownload(download(delete.node(), delete.model()));
                    case Command.ForgetDownload forget ->
                        wire.setForgetDownload(
                                download(forget.node(), forget.model()).setShard(StateCodec.encode(forget.shard())));
                    case Command.SetModelSettings set ->
                        wire.setSetModelSettings(StateCodec.encode(set.model(), set.settings()));
                })
                .build();
    }

    public static Command decode(Wire.Command wire) {
        return switch (wire.getCommandCase()) {
            case CREATE_INSTANCE ->
                new Command.CreateInstance(
                        StateCodec.decode(wire.getCreateInstance().getInstance()),
                        wire.getCreateInstance().getEvictList().stream()
                                .map(InstanceId::new)
                                .toList());
            case DELETE_INSTANCE -> new Command.DeleteInstance(new InstanceId(wire.getDeleteInstance()));
            case REPORT_RUNNER ->
                new Command.ReportRunner(
                        new RunnerId(wire.getReportRunner().getId()), StateCodec.decode(wire.getReportRunner()));
            case REPORT_MODELS ->
                new Command.ReportModels(
                        new NodeId(wire.getReportModels().getNode()),
                        wire.getReportModels().getModelsList().stream()
                                .map(ModelCodec::decode)
                                .toList());
            case ADD_HUB_MODEL ->
                new Command.AddHubModel(
                        ModelCodec.decode(wire.getAddHubModel().getCard()),
                        Objects.requireNonNull(
                                ModelCodec.decode(wire.getAddHubModel()).hub()));
            case FORGET_MODEL -> new Command.ForgetModel(new ModelId(wire.getForgetModel()));
            case REPORT_NODE -> new Command.ReportNode(StateCodec.decode(wire.getReportNode()));
            case START_DOWNLOAD ->
                about(
                        wire.getStartDownload(),
                        download -> new Command.StartDownload(download.node(), download.model(), download.shard()));
            case REPORT_DOWNLOAD -> about(wire.getReportDownload(), Command.ReportDownload::new);
            case CANCEL_DOWNLOAD ->
                about(
                        wire.getCancelDownload(),
                        download -> new Command.CancelDownload(download.node(), download.model()));
            case DELETE_DOWNLOAD ->
                about(
                        wire.getDeleteDownload(),
                        download -> new Command.DeleteDownload(download.node(), download.model()));
            case FORGET_DOWNLOAD ->
                about(
                        wire.getForgetDownload(),
                        download -> new Command.ForgetDownload(download.node(), download.model(), download.shard()));
            case SET_MODEL_SETTINGS ->
                new Command.SetModelSettings(
                        new ModelId(wire.getSetModelSettings().getModel()),
                        StateCodec.decode(wire.getSetModelSettings()));
            case COMMAND_NOT_SET ->
                throw new CaravanException(
                        Failure.INVALID_REQUEST, "The master does not know that command. Upgrade it.");
        };
    }

    private static Wire.Download.Builder download(NodeId node, ModelId model) {
        return Wire.Download.newBuilder()
                .setNode(node.value())
                .setModel(model.value())
                .setPhase(Download.Phase.PENDING.name());
    }

    private static Command about(Wire.Download wire, Function<Download, Command> command) {
        return command.apply(StateCodec.decode(wire));
    }
}
