package dev.caravan.worker.compute;

import dev.caravan.shared.split.FeedForwardSum;
import dev.caravan.worker.llama.GgmlTensors;
import java.lang.foreign.MemorySegment;
import java.util.Collections;
import java.util.List;
import java.util.Objects;

/** Sums each partial result over the ranks: after attention's last matrix, and where each layer's feed-forward part ends. */
final class SumHook extends GraphHook implements Outlet {
    private static final Name ATTENTION = Name.of("blk.", ".attn_output.weight");
    private static final Name GROUPED_ATTENTION = Name.of("blk.", ".attn_output_b.weight");
    private static final Name DELTA_NET = Name.of("blk.", ".ssm_out.weight");
    private static final Name DENSE = Name.of("blk.", ".ffn_down.weight");
    private static final Name MIXED_EXPERTS = Name.of("ffn_moe_out-", "");
    private static final Name FEED_FORWARD = Name.of("ffn_out-", "");
    private static final Name LLAMA4_FEED_FORWARD = Name.of("ffn_moe_out_merged-", "");

    private final AllReduce allReduce;
    private final boolean sumsAttention;
    private final FeedForwardSum[] layers;
    private final MemorySegment partial;

    /** Of the tensor that it was last asked about, which is the one that it then takes. */
    private int tag;

    SumHook(
            AllReduce allReduce,
            boolean sumsAttention,
            int partialResults,
            List<FeedForwardSum> layers,
            MemorySegment partial) {
        super(partialResults - Collections.frequency(layers, FeedForwardSum.EXPERTS_WITH_SHARED));
        this.layers = layers.toArray(FeedForwardSum[]::new);
        this.allReduce = allReduce;
        this.sumsAttention = sumsAttention;
        this.partial = partial;
    }

    @Override
    public List<GraphHook> hooks() {
        return List.of(this);
    }

    @Override
    boolean wants(long tensor) {
        tag = tagOf(tensor);
        return tag != SumTag.NONE;
    }

    private int tagOf(long tensor) {
        long weight = GgmlTensors.firstSource(tensor);
        if (weight != 0 && GgmlTensors.nameStart(weight) == ATTENTION.start()) {
            int found = SumTag.of(layerIn(weight, DENSE), SumTag.Part.DENSE);
            if (sumsAttention) {
                found = Math.max(found, SumTag.of(layerIn(weight, ATTENTION), SumTag.Part.ATTENTION));
                found = Math.max(found, SumTag.of(layerIn(weight, DELTA_NET), SumTag.Part.DELTA_NET));
                found = Math.max(found, SumTag.of(layerIn(weight, GROUPED_ATTENTION), SumTag.Part.GROUPED_ATTENTION));
            }
            return found;
        }
        int layer = layerIn(tensor, MIXED_EXPERTS);
        if (layer >= 0) {
            return layers[layer] != FeedForwardSum.EXPERTS_WITH_SHARED
                    ? SumTag.of(layer, SumTag.Part.EXPERTS)
                    : SumTag.NONE;
        }
        // Some architectures give the mixed experts this name even where there are no shared ones.
        layer = Math.max(layerIn(tensor, FEED_FORWARD), layerIn(tensor, LLAMA4_FEED_FORWARD));
        return layer >= 0
                        && (layers[layer] == FeedForwardSum.EXPERTS_WITH_SHARED
                                || layers[layer] == FeedForwardSum.EXPERTS)
                ? SumTag.of(layer, SumTag.Part.FEED_FORWARD)
                : SumTag.NONE;
    }

    @Override
    boolean take(long tensor) {
        long count = GgmlTensors.valueCount(tensor);
        Objects.checkFromIndexSize(0, count * Float.BYTES, partial.byteSize());
        // In the last layer only the rows that want logits remain, and there may be none.
        if (count > 0) {
            GgmlTensors.read(tensor, partial.address(), count * Float.BYTES);
            allReduce.sum(partial, (int) count, tag);
            GgmlTensors.write(tensor, partial.address(), count * Float.BYTES);
        }
        return true;
    }
}
