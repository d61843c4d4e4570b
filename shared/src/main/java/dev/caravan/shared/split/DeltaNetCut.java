package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.split.TensorShares.Range;
import java.util.List;

/** A gated delta net's key heads, each with its value heads, shared among ranks. */
final class DeltaNetCut {
    private final Gguf model;
    private final boolean groupsValueHeads;
    private final int keyHeads;
    private final int valuesPerKey;
    private final int headWidth;

    DeltaNetCut(Gguf model, SplitRule rule) {
        this.model = model;
        groupsValueHeads = rule.has(SplitRule.Trait.GROUPS_VALUE_HEADS);
        keyHeads = model.integer("ssm.group_count", 0);
        valuesPerKey = model.integer("ssm.time_step_rank", 0) / Math.max(1, keyHeads);
        headWidth = model.integer("ssm.state_size", 0);
    }

    boolean fits(TensorInfo tensor) {
        long perKeyHead = (long) headsAlong(tensor) * widthAlong(tensor);
        return keyHeads > 0 && perKeyHead > 0 && tensor.size(TensorRoles.dimension(tensor)) == keyHeads * perKeyHead;
    }

    /** The groups of key heads whose columns end on a quantization block. */
    int units() {
        int columns = headWidth * (groupsValueHeads ? valuesPerKey : 1);
        int step = TensorShares.lcm(columns, TensorRoles.largestBlock(model, "ssm_out", 1)) / columns;
        return keyHeads % step == 0 ? keyHeads / step : 1;
    }

    /** The key heads in a range of units. */
    Range keyHeadsIn(Range units) {
        return units.times(keyHeads / units());
    }

    void setCounts(Cut cut, Range own) {
        cut.set("ssm.group_count", own.size());
        cut.set("ssm.time_step_rank", own.size() * valuesPerKey);
        cut.set("ssm.inner_size", own.size() * valuesPerKey * headWidth);
    }

    void slice(Cut cut, TensorInfo tensor, Range own) {
        int dimension = TensorRoles.dimension(tensor);
        Range once = own.times(widthAlong(tensor));
        if (!groupsValueHeads) {
            // Queries, keys and each cycle of value heads all run through the key heads in order.
            cut.slice(tensor, dimension, once, headsAlong(tensor));
        } else if (hasQueriesKeysAndValues(tensor)) {
            int keyRows = keyHeads * headWidth;
            cut.sliceRows(
                    tensor,
                    List.of(once, once.plus(keyRows), once.times(valuesPerKey).plus(2 * keyRows)));
        } else {
            cut.slice(tensor, dimension, once.times(headsAlong(tensor)), 1);
        }
    }

    /** The heads of any kind that a tensor has for each key head. */
    private int headsAlong(TensorInfo tensor) {
        return switch (TensorRoles.stem(tensor)) {
            case "ssm_in" -> 2 + 2 * valuesPerKey;
            case "ssm_ba" -> 2 * valuesPerKey;
            default -> hasQueriesKeysAndValues(tensor) ? 2 + valuesPerKey : valuesPerKey;
        };
    }

    private int widthAlong(TensorInfo tensor) {
        return TensorRoles.stem(tensor).matches("ssm_(dt|a|alpha|beta|ba)") ? 1 : headWidth;
    }

    private static boolean hasQueriesKeysAndValues(TensorInfo tensor) {
        return TensorRoles.stem(tensor).matches("attn_qkv|ssm_conv1d");
    }
}
