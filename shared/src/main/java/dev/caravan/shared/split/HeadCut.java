package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.split.TensorRoles.Axis;
import dev.caravan.shared.split.TensorShares.Range;
import java.math.BigInteger;
import java.util.List;
import java.util.Set;
import java.util.function.IntFunction;
import java.util.stream.IntStream;

/** Attention's heads, shared among ranks. Where layers differ in their heads, a rank has the same part of each. */
final class HeadCut {
    private static final String HEADS = "attention.head_count";
    private static final String KV_HEADS = "attention.head_count_kv";
    private static final String OUTPUT_GROUPS = "attention.output_group_count";

    private final Gguf model;
    private final TensorRoles roles;
    private final int layers;

    /** The most parts that every layer's heads fall into evenly. */
    private final int parts;

    HeadCut(Gguf model, TensorRoles roles) {
        this.model = model;
        this.roles = roles;
        this.layers = model.layerCount();
        this.parts = IntStream.range(0, layers)
                .mapToObj(layer -> BigInteger.valueOf(heads(layer)))
                .reduce(BigInteger.valueOf(model.integer(OUTPUT_GROUPS, 0)), BigInteger::gcd)
                .intValue();
    }

    /** Ranges of heads are given in the first layer's. */
    int heads() {
        return heads(0);
    }

    int fewestKvHeads() {
        return IntStream.range(0, layers).map(this::kvHeads).min().orElse(0);
    }

    boolean areEven() {
        int fewest = fewestKvHeads();
        return fewest > 0
                && ModelCards.keyLength(model, 0) > 0
                && IntStream.range(0, layers)
                        .allMatch(layer ->
                                heads(layer) > 0 && parts % kvHeads(layer) == 0 && kvHeads(layer) % fewest == 0);
    }

    boolean fits(TensorInfo tensor) {
        int unit = roles.axisOf(tensor) == Axis.KV_HEADS ? kvHeads(tensor.layer()) : parts;
        return tensor.size(TensorRoles.dimension(tensor)) % unit == 0;
    }

    /** A share ends on a quantization block, and inside a KV head's queries only in the layers with the fewest. */
    int step() {
        if (!roles.cutsHeads()) {
            return 0;
        }
        int block = TensorRoles.largestBlock(model, "attn_output", 1);
        int fewest = fewestKvHeads();
        IntStream byBlocks = roles.cutBy(Axis.QUERY_HEADS)
                .filter(TensorRoles::leadsBack)
                .mapToInt(tensor -> (int) tensor.size(0) / parts)
                .map(width -> TensorShares.lcm(width, block) / width);
        IntStream byGroups = IntStream.range(0, layers)
                .map(this::kvHeads)
                .filter(count -> count > fewest)
                .map(count -> parts / count);
        return heads() / parts * IntStream.concat(byBlocks, byGroups).reduce(1, TensorShares::lcm);
    }

    void setCounts(Cut cut, Range own) {
        setForLayers(cut, HEADS, layer -> scaled(own, heads(layer)).size());
        setForLayers(cut, KV_HEADS, layer -> scaled(own, kvHeads(layer)).size());
        cut.set("attention.key_length", ModelCards.keyLength(model, 0));
        cut.set("attention.value_length", model.integer("attention.value_length", ModelCards.keyLength(model, 0)));
        if (model.integer(OUTPUT_GROUPS, 0) > 0) {
            cut.set(OUTPUT_GROUPS, scaled(own, model.integer(OUTPUT_GROUPS, 0)).size());
        }
    }

    void slice(Cut cut, TensorInfo tensor, Range own) {
        int dimension = TensorRoles.dimension(tensor);
        int units = roles.axisOf(tensor) == Axis.KV_HEADS ? kvHeads(tensor.layer()) : parts;
        cut.slice(tensor, dimension, scaled(own, units).times((int) tensor.size(dimension) / units), 1);
    }

    /** Those of {@code count} things, laid along the heads, that a range of heads touches. */
    private Range scaled(Range own, int count) {
        return new Range(own.start() * count / heads(), Math.ceilDiv(own.end() * count, heads()));
    }

    private void setForLayers(Cut cut, String key, IntFunction<Integer> count) {
        List<Integer> counts = IntStream.range(0, layers).mapToObj(count).toList();
        cut.set(key, Set.copyOf(counts).size() == 1 ? counts.getFirst() : counts);
    }

    private int heads(int layer) {
        return model.inLayer(HEADS, layer, 0);
    }

    private int kvHeads(int layer) {
        return model.inLayer(KV_HEADS, layer, heads(layer));
    }
}
