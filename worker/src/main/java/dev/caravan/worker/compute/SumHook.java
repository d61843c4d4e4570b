package dev.caravan.worker.compute;

import dev.caravan.worker.llama.GgmlTensors;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.Objects;

/** Sums each partial result over the ranks: after attention's output, a feed-forward's last matrix, or mixed experts. */
final class SumHook extends GraphHook implements Outlet {
    private static final Name ATTENTION = Name.of("blk.", ".attn_output.weight");
    private static final Name FEED_FORWARD = Name.of("blk.", ".ffn_down.weight");
    private static final Name SHARED_EXPERT = Name.of("blk.", ".ffn_down_shexp.weight");
    private static final Name MIXED_EXPERTS = Name.of("ffn_moe_out-", "");

    private final AllReduce allReduce;
    private final boolean sumsAttention;
    private final MemorySegment partial;

    SumHook(AllReduce allReduce, boolean sumsAttention, int sumCount, MemorySegment partial) {
        super(sumCount);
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
        long weight = GgmlTensors.firstSource(tensor);
        if (weight != 0 && GgmlTensors.nameStart(weight) == ATTENTION.start()) {
            return (sumsAttention && layerIn(weight, ATTENTION) >= 0)
                    || layerIn(weight, FEED_FORWARD) >= 0
                    || layerIn(weight, SHARED_EXPERT) >= 0;
        }
        return layerIn(tensor, MIXED_EXPERTS) >= 0;
    }

    @Override
    boolean take(long tensor) {
        long count = GgmlTensors.valueCount(tensor);
        Objects.checkFromIndexSize(0, count * Float.BYTES, partial.byteSize());
        // In the last layer only the rows that want logits remain, and there may be none.
        if (count > 0) {
            GgmlTensors.read(tensor, partial.address(), count * Float.BYTES);
            allReduce.sum(partial, (int) count);
            GgmlTensors.write(tensor, partial.address(), count * Float.BYTES);
        }
        return true;
    }
}
