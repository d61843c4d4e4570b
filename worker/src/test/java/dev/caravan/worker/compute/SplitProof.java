package dev.caravan.worker.compute;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.model.SplitLimits;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.split.SplitRule;
import dev.caravan.shared.split.SplitRules;
import dev.caravan.worker.proof.Reference;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;

/** Splits a model in several ways, and compares each with the uncut file. */
final class SplitProof {
    private SplitProof() {}

    /** Returns the names of the splits, all of which gave the uncut logits to within rounding. */
    static Set<String> prove(Path model, Path folder, boolean withRanks) throws IOException {
        Reference uncut = Reference.uncut(model, folder);
        Map<String, List<Shard>> splits = splitsOf(model, withRanks);
        for (Map.Entry<String, List<Shard>> split : splits.entrySet()) {
            uncut.assertMatches(split.getKey(), SplitRun.logits(model, split.getValue(), folder));
        }
        return splits.keySet();
    }

    /** By name: two and three stages, and two uneven and three even ranks where the rule has a tensor split. */
    static Map<String, List<Shard>> splitsOf(Path model, boolean withRanks) throws IOException {
        Gguf header = Gguf.open(model);
        SplitLimits limits = ModelCards.limits(header);
        Map<String, List<Shard>> splits = new LinkedHashMap<>();
        for (List<Integer> bounds : stageBounds(limits.pipeline(), header.layerCount())) {
            splits.put("stages " + bounds, TinyModels.stages(bounds));
        }
        if (withRanks && SplitRules.of(header).orElseThrow().tensor() != SplitRule.TensorSplit.NONE) {
            for (List<Integer> weights : List.of(List.of(3, 1), List.of(1, 1, 1))) {
                splits.put("ranks " + weights, TinyModels.ranks(weights));
            }
        }
        return splits;
    }

    /** The middle cut, and then the shortest first and last stages that are allowed, if there are two cuts for them. */
    static List<List<Integer>> stageBounds(SplitLimits.Pipeline limits, int layers) {
        List<Integer> cuts = limits.cuts().stream()
                .filter(cut -> Collections.disjoint(limits.forbiddenStageLengths(), List.of(cut, layers - cut)))
                .toList();
        if (cuts.isEmpty()) {
            return List.of();
        }
        List<Integer> two = List.of(0, cuts.get(cuts.size() / 2), layers);
        return cuts.size() == 1 ? List.of(two) : List.of(two, List.of(0, cuts.getFirst(), cuts.getLast(), layers));
    }
}
