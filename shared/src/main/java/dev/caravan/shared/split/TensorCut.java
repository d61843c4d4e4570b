package dev.caravan.shared.split;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.split.TensorRoles.Axis;
import dev.caravan.shared.split.TensorShares.Range;
import java.util.Collections;
import java.util.Optional;

/** A slice of every layer as a model of its own: some heads, some feed-forward width and some of the vocabulary. */
final class TensorCut {
    private final Gguf model;
    private final SplitRule rule;
    private final TensorRoles roles;
    private final HeadCut heads;
    private final DeltaNetCut deltaNet;
    private final FeedForwardCut feedForward;

    private TensorCut(Gguf model, SplitRule rule) {
        this.model = model;
        this.rule = rule;
        roles = new TensorRoles(model, rule);
        heads = new HeadCut(model, roles);
        deltaNet = new DeltaNetCut(model, rule);
        feedForward = new FeedForwardCut(model, rule, roles);
    }

    static SplitLimits.Tensor limits(Gguf model) {
        String refusal = TensorRefusal.of(model);
        return refusal != null
                ? new SplitLimits.Tensor(1, refusal)
                : new TensorCut(model, SplitRules.of(model).orElseThrow()).limits();
    }

    static ShardPlan of(Gguf model, SplitRule rule, SplitLimits.Tensor limits, Shard.Tensor shard) {
        if (shard.worldSize() > limits.maxRanks()
                || shard.rank() < 0
                || shard.rank() >= shard.worldSize()
                || Collections.min(shard.weights()) <= 0) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "This model can be split into at most %d tensor ranks, each with a positive weight."
                            .formatted(limits.maxRanks()));
        }
        ShardPlan.CutFile weights = new TensorCut(model, rule).weights(limits.grain(), shard);
        if (!shard.isDriver()) {
            return new ShardPlan(weights, null);
        }
        Cut vocabulary = new Cut(model);
        boolean predicts = PredictionLayers.standAlone(model);
        model.tensors().stream()
                .filter(tensor -> predicts
                        ? tensor.layer() < 0 || tensor.layer() >= model.layerCount()
                        : tensor.name().equals(Cut.EMBEDDINGS))
                .forEach(vocabulary::copy);
        return new ShardPlan(weights, vocabulary.finish());
    }

    private SplitLimits.Tensor limits() {
        Optional<String> refusal = heads.areEven()
                ? roles.tensors().stream()
                        .flatMap(tensor -> refusalOf(tensor).stream())
                        .findFirst()
                : Optional.of("its layers differ in width");
        if (refusal.isPresent()) {
            return new SplitLimits.Tensor(1, refusal.get());
        }
        double recurrentShare = shareOf(Axis.DELTA_NET_HEADS);
        SplitLimits.Grain grain = new SplitLimits.Grain(
                heads.heads(),
                heads.fewestKvHeads(),
                heads.step(),
                feedForward.units(),
                shareOf(Axis.QUERY_HEADS) + shareOf(Axis.KV_HEADS),
                recurrentShare > 0 ? deltaNet.units() : 0,
                recurrentShare,
                shareOf(Axis.NONE));
        int maxRanks =
                Math.min(TensorShares.maxRanks(grain), ModelCards.vocabularySize(model) / TensorShares.ROW_GROUP);
        int sums = attentionSums()
                + FeedForwardSum.of(model).stream()
                        .mapToInt(FeedForwardSum::exchanges)
                        .sum();
        return maxRanks < 2
                ? new SplitLimits.Tensor(1, "it has too few heads or quantization blocks to share out")
                : new SplitLimits.Tensor(maxRanks, null, grain, sums, rule.has(SplitRule.Trait.NEEDS_TOKEN_IDS));
    }

    private Optional<String> refusalOf(TensorInfo tensor) {
        boolean fits = switch (roles.axisOf(tensor)) {
            case NONE -> true;
            case QUERY_HEADS, KV_HEADS -> TensorRoles.hasDimension(tensor) && heads.fits(tensor);
            case DELTA_NET_HEADS -> TensorRoles.hasDimension(tensor) && deltaNet.fits(tensor);
            case FEED_FORWARD -> TensorRoles.hasDimension(tensor) && feedForward.fits(tensor);
            case UNKNOWN -> false;
        };
        return fits
                ? Optional.empty()
                : Optional.of(
                        roles.axisOf(tensor) == Axis.UNKNOWN
                                ? TensorRefusal.noRuleFor(tensor)
                                : TensorRefusal.misfit(tensor));
    }

    private double shareOf(Axis axis) {
        return (double) roles.cutBy(axis).mapToLong(TensorInfo::bytes).sum()
                / (double) Math.max(
                        1, roles.tensors().stream().mapToLong(TensorInfo::bytes).sum());
    }

    private int attentionSums() {
        return roles.cutsHeads() ? model.layerCount() : 0;
    }

    private ShardPlan.CutFile weights(SplitLimits.Grain grain, Shard.Tensor rank) {
        Range ownHeads = TensorShares.queryHeads(grain, rank.weights()).get(rank.rank());
        Range keyHeads = grain.recurrentUnits() == 0
                ? new Range(0, 0)
                : deltaNet.keyHeadsIn(TensorShares.divide(grain.recurrentUnits(), rank.weights())
                        .get(rank.rank()));
        Cut cut = new Cut(model);
        cut.keepLayers(0, model.layerCount(), 0);
        cut.feedRows(rule, true);
        cut.keepAttentionScale(rule, model.layerCount(), ownHeads.size());
        cut.pinGuesses(rule);
        heads.setCounts(cut, ownHeads);
        if (keyHeads.size() > 0) {
            deltaNet.setCounts(cut, keyHeads);
        }
        cutVocabulary(cut, rank);
        model.tensors().stream()
                .filter(tensor -> tensor.layer() < 0
                        && !tensor.name().equals(Cut.EMBEDDINGS)
                        && !tensor.name().equals(Cut.OUTPUT))
                .forEach(cut::copy);
        for (TensorInfo tensor : roles.tensors()) {
            switch (roles.axisOf(tensor)) {
                case QUERY_HEADS, KV_HEADS -> heads.slice(cut, tensor, ownHeads);
                case DELTA_NET_HEADS -> deltaNet.slice(cut, tensor, keyHeads);
                case FEED_FORWARD -> feedForward.slice(cut, tensor, rank);
                case NONE, UNKNOWN -> cut.copy(tensor);
            }
        }
        cut.put(ShardKeys.SUMS_ATTENTION, roles.cutsHeads());
        cut.put(ShardKeys.SUM_COUNT, feedForward.projections() + attentionSums());
        cut.renameArchitecture(rule.rankArchitecture());
        return cut.finish();
    }

    /** Most ranks look no token up, so their slice of the output table stands in for their embedding table too. */
    private void cutVocabulary(Cut cut, Shard.Tensor rank) {
        TensorInfo table = TensorRoles.outputTable(model);
        Range rows = TensorShares.share((int) table.size(1), TensorShares.ROW_GROUP, rank);
        boolean looksUpTokens = rule.has(SplitRule.Trait.NEEDS_TOKEN_IDS);
        cut.dropTokenizer(looksUpTokens ? table.size(1) : rows.size());
        cut.put(ShardKeys.FIRST_LOGIT, rows.start());
        if (looksUpTokens) {
            // llama.cpp has one vocabulary size for both tables, and no token id may exceed it.
            cut.put(ShardKeys.LOGIT_COUNT, rows.size());
            cut.copy(model.tensor(Cut.EMBEDDINGS).orElseThrow());
            cut.copy(table.named(Cut.OUTPUT));
        } else if (rule.has(SplitRule.Trait.NEEDS_OUTPUT_TABLE)
                || model.tensor("output.scale").isPresent()) {
            cut.unusedTable(Cut.EMBEDDINGS, table.size(0), rows.size());
            cut.slice(table.named(Cut.OUTPUT), 1, rows, 1);
        } else {
            cut.slice(table.named(Cut.EMBEDDINGS), 1, rows, 1);
        }
    }
}
