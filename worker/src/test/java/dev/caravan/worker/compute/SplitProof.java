package dev.caravan.worker.compute;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.split.SplitRule;
import dev.caravan.shared.split.SplitRules;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** Splits a model in several ways, and measures how far each is from the uncut file. */
final class SplitProof {
    private SplitProof() {}

    /** By split: two and three stages, and two uneven and three even ranks where the rule has a tensor split. */
    static Map<String, Double> errors(Path model, Path folder) throws Exception {
        Gguf header = Gguf.open(model);
        SplitLimits limits = ModelCards.limits(header);
        List<Integer> cuts = limits.pipeline().cuts();
        int layers = header.layerCount();
        Map<String, List<Shard>> splits = new LinkedHashMap<>();
        for (List<Integer> bounds : List.of(
                List.of(0, cuts.get(cuts.size() / 2), layers), List.of(0, cuts.getFirst(), cuts.getLast(), layers))) {
            splits.put("stages " + bounds, TinyModels.stages(bounds));
        }
        if (SplitRules.of(header).orElseThrow().tensor() != SplitRule.TensorSplit.NONE) {
            for (List<Integer> weights : List.of(List.of(3, 1), List.of(1, 1, 1))) {
                splits.put("ranks " + weights, TinyModels.ranks(weights));
            }
        }
        float[] uncut = SplitRun.uncut(model);
        Map<String, Double> errors = new LinkedHashMap<>();
        for (Map.Entry<String, List<Shard>> split : splits.entrySet()) {
            errors.put(split.getKey(), SplitRun.error(uncut, SplitRun.logits(model, split.getValue(), folder)));
        }
        return errors;
    }
}
