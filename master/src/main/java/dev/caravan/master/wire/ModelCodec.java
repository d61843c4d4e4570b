package dev.caravan.master.wire;

import dev.caravan.proto.cluster.Wire;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.id.NodeId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.state.KnownModel;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;

/** Models to and from their protobuf form. */
final class ModelCodec {
    private ModelCodec() {}

    static Wire.Card encode(ModelCard card) {
        ModelCosts costs = card.costs();
        SplitLimits.Pipeline pipeline = card.splitLimits().pipeline();
        SplitLimits.Tensor tensor = card.splitLimits().tensor();
        Wire.Card.Builder wire = Wire.Card.newBuilder()
                .setId(card.id().value())
                .setFingerprint(card.fingerprint())
                .setArchitecture(card.architecture())
                .setQuantization(card.quantization())
                .setStorageBytes(card.storageBytes())
                .setLayerCount(card.layerCount())
                .setHiddenSize(card.hiddenSize())
                .setVocabularySize(card.vocabularySize())
                .setContextLength(card.contextLength())
                .addAllCapabilities(card.capabilities())
                .setEmbeddingBytes(costs.embeddingBytes())
                .setOutputBytes(costs.outputBytes())
                .setTiedEmbeddings(costs.tiedEmbeddings())
                .setHeadCount(costs.headCount())
                .setFeedForwardWidth(costs.feedForwardWidth())
                .putAllLayerTypes(costs.layerTypes())
                .setOutputType(costs.outputType())
                .addAllCuts(pipeline.cuts())
                .addAllForbiddenStageLengths(pipeline.forbiddenStageLengths())
                .setMaxRanks(tensor.maxRanks())
                .setGrainHeads(tensor.grain().heads())
                .setGrainKvHeads(tensor.grain().kvHeads())
                .setGrainHeadStep(tensor.grain().headStep())
                .setGrainFeedForwardUnits(tensor.grain().feedForwardUnits())
                .setGrainAttentionShare(tensor.grain().attentionShare())
                .setGrainRecurrentUnits(tensor.grain().recurrentUnits())
                .setGrainRecurrentShare(tensor.grain().recurrentShare())
                .setGrainWholeShare(tensor.grain().wholeShare())
                .setTensorSums(tensor.sums())
                .setTensorWholeTables(tensor.wholeTables())
                .setStreams(costs.extras().streams())
                .setFirstStageBytes(costs.extras().firstStageBytes())
                .setScratchPerCell(costs.extras().scratchPerCell())
                .setScratchPerRow(costs.extras().scratchPerRow())
                .setPredictsOnRanks(costs.extras().predictsOnRanks());
        costs.layers().forEach(layer -> wire.addLayers(encode(layer)));
        Optional.ofNullable(costs.extras().prediction()).ifPresent(layer -> wire.setPrediction(encode(layer)));
        Optional.ofNullable(card.projector()).ifPresent(projector -> wire.setProjector(encode(projector)));
        Optional.ofNullable(pipeline.refusal()).ifPresent(wire::setPipelineRefusal);
        Optional.ofNullable(tensor.refusal()).ifPresent(wire::setTensorRefusal);
        return wire.build();
    }

    private static Wire.Card.Layer encode(ModelCosts.Layer layer) {
        return Wire.Card.Layer.newBuilder()
                .setWeightBytes(layer.weightBytes())
                .setActiveWeightBytes(layer.activeWeightBytes())
                .setKvValuesPerToken(layer.kvValuesPerToken())
                .setSlidingWindow(layer.slidingWindow())
                .setStateBytesPerSequence(layer.stateBytesPerSequence())
                .setExpertBytes(layer.expertBytes())
                .build();
    }

    static Wire.Model encode(KnownModel model) {
        Wire.Model.Builder wire = Wire.Model.newBuilder()
                .setCard(encode(model.card()))
                .addAllHolders(model.holders().stream().map(NodeId::value).toList());
        if (model.hub() != null) {
            wire.setHubRepository(model.hub().repository())
                    .setHubRevision(model.hub().revision());
            model.hub()
                    .files()
                    .forEach(file -> wire.addHubFilesBuilder()
                            .setPath(file.path())
                            .setBytes(file.bytes())
                            .setSha256(file.sha256()));
        }
        return wire.build();
    }

    static ModelCard decode(Wire.Card wire) {
        List<ModelCosts.Layer> layers =
                wire.getLayersList().stream().map(ModelCodec::decode).toList();
        SplitLimits.Grain grain = new SplitLimits.Grain(
                wire.getGrainHeads(),
                wire.getGrainKvHeads(),
                wire.getGrainHeadStep(),
                wire.getGrainFeedForwardUnits(),
                wire.getGrainAttentionShare(),
                wire.getGrainRecurrentUnits(),
                wire.getGrainRecurrentShare(),
                wire.getGrainWholeShare());
        return new ModelCard(
                new ModelId(wire.getId()),
                wire.getFingerprint(),
                wire.getArchitecture(),
                wire.getQuantization(),
                wire.getStorageBytes(),
                wire.getLayerCount(),
                wire.getHiddenSize(),
                wire.getVocabularySize(),
                wire.getContextLength(),
                List.copyOf(wire.getCapabilitiesList()),
                new ModelCosts(
                        layers,
                        wire.getEmbeddingBytes(),
                        wire.getOutputBytes(),
                        wire.getTiedEmbeddings(),
                        wire.getHeadCount(),
                        wire.getFeedForwardWidth(),
                        Map.copyOf(wire.getLayerTypesMap()),
                        wire.getOutputType(),
                        new ModelCosts.Extras(
                                Math.max(1, wire.getStreams()),
                                wire.getFirstStageBytes(),
                                wire.getScratchPerCell(),
                                wire.getScratchPerRow(),
                                wire.hasPrediction() ? decode(wire.getPrediction()) : null,
                                wire.getPredictsOnRanks())),
                new SplitLimits(
                        new SplitLimits.Pipeline(
                                List.copyOf(wire.getCutsList()),
                                List.copyOf(wire.getForbiddenStageLengthsList()),
                                wire.hasPipelineRefusal() ? wire.getPipelineRefusal() : null),
                        new SplitLimits.Tensor(
                                wire.getMaxRanks(),
                                wire.hasTensorRefusal() ? wire.getTensorRefusal() : null,
                                grain,
                                wire.getTensorSums(),
                                wire.getTensorWholeTables())),
                wire.hasProjector() ? decode(wire.getProjector()) : null);
    }

    private static ModelCosts.Layer decode(Wire.Card.Layer layer) {
        return new ModelCosts.Layer(
                layer.getWeightBytes(),
                layer.getActiveWeightBytes(),
                layer.getKvValuesPerToken(),
                layer.getSlidingWindow(),
                layer.getStateBytesPerSequence(),
                layer.getExpertBytes());
    }

    static KnownModel decode(Wire.Model wire) {
        List<KnownModel.HubFile> files = wire.getHubFilesList().stream()
                .map(file -> new KnownModel.HubFile(file.getPath(), file.getBytes(), file.getSha256()))
                .toList();
        return new KnownModel(
                decode(wire.getCard()),
                wire.getHoldersList().stream().map(NodeId::new).collect(Collectors.toUnmodifiableSet()),
                wire.hasHubRepository()
                        ? new KnownModel.HubSource(wire.getHubRepository(), wire.getHubRevision(), files)
                        : null);
    }
}
