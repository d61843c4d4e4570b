package dev.caravan.worker.store;

import dev.caravan.shared.id.ModelId;
import dev.caravan.worker.hub.GgufVariant;
import dev.caravan.worker.hub.HubReference;
import dev.caravan.worker.hub.HubSettings;
import java.net.URI;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.stream.Stream;

/** Matches what a user typed to the ids of known models. */
final class ModelNames {
    private ModelNames() {}

    static Optional<ModelId> match(String name, Collection<ModelId> ids, URI hubEndpoint) {
        String typed = name.strip();
        List<ModelId> sorted = ids.stream().sorted().toList();
        List<String> spellings = List.of(
                typed,
                typed.replaceFirst("(?i)(-\\d{5}-of-\\d{5})?\\.gguf$", ""),
                typed.replaceFirst("(?i):latest$", ""),
                typed + ":latest");
        return sorted.stream()
                .filter(id -> id.value().equals(typed))
                .findFirst()
                .or(() -> spellings.stream()
                        .flatMap(spelling -> named(spelling, sorted))
                        .findFirst())
                .or(() -> HubReference.parse(typed, hubEndpoint).flatMap(reference -> match(reference, sorted)));
    }

    private static Optional<ModelId> match(HubReference reference, List<ModelId> ids) {
        if (!reference.choice().isEmpty()) {
            // A cache knows a file by its quantization. Two files of one quantization are known by their names.
            return Stream.concat(
                            Stream.of(reference.choice()),
                            GgufVariant.among(List.of(reference.choice())).stream()
                                    .flatMap(file -> Stream.of(file.stem(), file.label())))
                    .flatMap(label -> named(
                            HubReference.idOf(reference.repository(), label, reference.revision())
                                    .value(),
                            ids))
                    .findFirst();
        }
        return labelsIn(reference, ids).values().stream()
                .min(Comparator.comparingInt(id -> GgufVariant.preference(id.value())));
    }

    /**
     * Also by the shorter and longer names that the Hub's listing would lead to the same file. Only for when the Hub is
     * not asked, since it may have another file of just that name.
     */
    static Optional<ModelId> matchLoosely(String name, Collection<ModelId> ids, URI hubEndpoint) {
        return match(name, ids, hubEndpoint)
                .or(() -> HubReference.parse(name, hubEndpoint).flatMap(reference -> {
                    Map<String, ModelId> byLabel = labelsIn(reference, ids);
                    List<GgufVariant> variants = byLabel.keySet().stream()
                            .map(label -> new GgufVariant(label, List.of(), label))
                            .toList();
                    return GgufVariant.choose(variants, reference.choice())
                            .map(GgufVariant::label)
                            .or(() -> Optional.of(GgufVariant.quantizationOf(reference.choice())))
                            .map(byLabel::get);
                }));
    }

    /** The ids of the same repository and revision. */
    private static Map<String, ModelId> labelsIn(HubReference reference, Collection<ModelId> ids) {
        Map<String, ModelId> byLabel = new TreeMap<>();
        ids.forEach(id -> HubReference.parse(id.value(), HubSettings.OFFLINE.endpoint())
                .filter(known -> known.repository().equalsIgnoreCase(reference.repository()))
                .filter(known -> known.revision().equals(reference.revision()))
                .ifPresent(known -> byLabel.putIfAbsent(known.choice(), id)));
        return byLabel;
    }

    private static Stream<ModelId> named(String name, List<ModelId> ids) {
        return ids.stream().filter(id -> id.value().equalsIgnoreCase(name));
    }
}
