package dev.caravan.worker.library;

import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.worker.hub.GgufVariant;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Pairs models with their projectors. */
final class Projectors {
    private Projectors() {}

    /** The models and projectors among some files, each model with those that its name or its folder points to. */
    static List<Candidate> pairedIn(
            Path folder, List<GgufVariant> variants, Function<GgufVariant, ModelId> naming, boolean oneRepository) {
        Map<String, List<GgufVariant>> byFolder =
                variants.stream().filter(GgufVariant::isProjector).collect(Collectors.groupingBy(Projectors::folderOf));
        return variants.stream()
                .map(variant -> {
                    List<GgufVariant> near = variant.isProjector()
                            ? List.of()
                            : byFolder.getOrDefault(
                                    folderOf(variant),
                                    oneRepository ? byFolder.getOrDefault("", List.of()) : List.of());
                    return Candidate.of(naming.apply(variant), folder, variant.parts())
                            .withProjectors(choicesFor(variant, near, variants, oneRepository).stream()
                                    .map(projector ->
                                            folder.resolve(projector.parts().getFirst()))
                                    .toList());
                })
                .toList();
    }

    /** Gives a model the only one of its choices that has its width. */
    static void attach(Map<Candidate, Finding> findings) {
        Map<Path, ModelCard> byFile = new HashMap<>();
        findings.values().forEach(finding -> {
            if (finding instanceof Finding.Usable usable) {
                byFile.putIfAbsent(usable.files().first(), usable.card());
            }
        });
        findings.replaceAll((candidate, finding) -> {
            if (!(finding instanceof Finding.Usable model) || model.card().isProjector()) {
                return finding;
            }
            List<ModelCard> fitting = candidate.projectors().stream()
                    .flatMap(file -> Stream.ofNullable(byFile.get(file)))
                    .filter(card -> card.projectsInto(model.card()))
                    .toList();
            return new Finding.Usable(
                    model.card().withProjector(fitting.size() == 1 ? fitting.getFirst() : null), model.files());
        });
    }

    private static List<GgufVariant> choicesFor(
            GgufVariant model, List<GgufVariant> near, List<GgufVariant> all, boolean oneRepository) {
        Optional<GgufVariant> named =
                near.stream().filter(projector -> projector.isNamedFor(model)).findFirst();
        if (named.isPresent() || oneRepository) {
            return named.or(() -> GgufVariant.projectorFor(model, near)).stream()
                    .toList();
        }
        // One that is named for another model here is that model's.
        List<GgufVariant> free = near.stream()
                .filter(projector -> all.stream()
                        .noneMatch(other ->
                                projector.isNamedFor(other) && !other.family().equals(model.family())))
                .toList();
        return free.stream()
                .collect(Collectors.groupingBy(GgufVariant::family, TreeMap::new, Collectors.toList()))
                .values()
                .stream()
                .flatMap(precisions -> GgufVariant.projectorFor(model, precisions).stream())
                .toList();
    }

    private static String folderOf(GgufVariant variant) {
        return variant.stem().substring(0, variant.stem().lastIndexOf('/') + 1);
    }
}
