package dev.caravan.shared.split;

import static dev.caravan.shared.split.TensorRoles.dimension;
import static dev.caravan.shared.split.TensorRoles.isAddedAfterProjection;
import static dev.caravan.shared.split.TensorRoles.kind;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.TensorRoles.Axis;
import dev.caravan.shared.split.TensorShares.Range;
import java.util.Map;
import java.util.stream.Collectors;

/** The width of the dense feed-forward parts and of every expert, shared among ranks. */
final class FeedForwardCut {
    private static final String SHARED_WIDTH = "expert_shared_feed_forward_length";

    private final Gguf model;
    private final SplitRule rule;
    private final int block;

    /** By layer and kind. */
    private final Map<String, Integer> widths;

    FeedForwardCut(Gguf model, SplitRule rule, TensorRoles roles) {
        this.model = model;
        this.rule = rule;
        this.block = TensorRoles.largestBlock(model, "ffn_down", TensorShares.ROW_GROUP);
        this.widths = roles.cutBy(Axis.FEED_FORWARD)
                .filter(tensor -> TensorRoles.leadsBack(tensor) && TensorRoles.isWeight(tensor))
                .collect(Collectors.toMap(
                        tensor -> tensor.layer() + kind(tensor), tensor -> (int) tensor.size(0), Math::min));
    }

    int units() {
        return widths.values().stream().mapToInt(width -> width / block).min().orElse(1);
    }

    /** The matrices whose results are partial. */
    int projections() {
        return widths.size();
    }

    boolean fits(TensorInfo tensor) {
        int width = widthOf(tensor.layer(), kind(tensor));
        boolean lacksExperts = kind(tensor).equals("_shexp") && widthOf(tensor.layer(), "_exps") == 0;
        return isAddedAfterProjection(tensor)
                || (width > 0 && !lacksExperts && tensor.size(dimension(tensor)) % width == 0);
    }

    void slice(Cut cut, TensorInfo tensor, Shard.Tensor rank) {
        String kind = kind(tensor);
        if (isAddedAfterProjection(tensor)) {
            // An expert's bias is added before the sum, so only one rank may have it.
            if (!kind.isEmpty() && !rank.isDriver()) {
                cut.zeros(tensor);
            } else {
                cut.copy(tensor);
            }
            return;
        }
        int width = widthOf(tensor.layer(), kind);
        int expert = widthOf(tensor.layer(), "_exps");
        // Shared experts lie side by side, and llama.cpp derives their width from one expert's.
        int single = kind.equals("_shexp") && model.integer("expert_shared_count", 0) > 0 && width % expert == 0
                ? expert
                : width;
        Range range = TensorShares.share(single, block, rank).times(width / single);
        // A fused matrix has the gate's rows and then the others, and a rank takes its range of both.
        cut.slice(tensor, dimension(tensor), range, (int) tensor.size(dimension(tensor)) / width);
        if (kind.equals("_shexp")) {
            // Some files give the width of one shared expert, and others that of all.
            cut.set(
                    SHARED_WIDTH,
                    model.integer(SHARED_WIDTH, 0) == single ? range.size() / (width / single) : range.size());
        } else if (kind.isEmpty() || !rule.has(SplitRule.Trait.OWN_EXPERT_WIDTH)) {
            cut.set("feed_forward_length", range.size());
        } else {
            cut.set("expert_feed_forward_length", range.size());
        }
    }

    private int widthOf(int layer, String kind) {
        return widths.getOrDefault(layer + kind, 0);
    }
}
