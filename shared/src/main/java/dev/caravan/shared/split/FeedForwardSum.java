package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import java.util.BitSet;
import java.util.List;
import java.util.stream.IntStream;

/** Where a tensor rank sums a layer's feed-forward part. */
public enum FeedForwardSum {
    /** After its last matrix. */
    DENSE,
    /** Once the experts' results are mixed. */
    EXPERTS,
    /** Once the routed and the shared experts' results are added, which saves an exchange. */
    EXPERTS_WITH_SHARED,
    /** After each of the two, since they may be normed apart. */
    DENSE_AND_EXPERTS;

    /** Each layer's, for a model or for one of its ranks. */
    public static List<FeedForwardSum> of(Gguf model) {
        BitSet dense = TensorRoles.layersWith(model, "ffn_down.weight");
        BitSet experts = TensorRoles.layersWith(model, "ffn_down_exps.weight");
        BitSet shared = TensorRoles.layersWith(model, "ffn_down_shexp.weight");
        return IntStream.range(0, model.layerCount())
                .mapToObj(layer -> {
                    if (dense.get(layer)) {
                        return experts.get(layer) ? DENSE_AND_EXPERTS : DENSE;
                    }
                    return shared.get(layer) ? EXPERTS_WITH_SHARED : EXPERTS;
                })
                .toList();
    }

    int exchanges() {
        return this == DENSE_AND_EXPERTS ? 2 : 1;
    }
}
