package dev.caravan.worker.hub;

import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.Function;
import java.util.regex.MatchResult;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/**
 * One model among a folder's or a repository's files.
 *
 * @param stem its path without the part number and {@code .gguf}
 * @param parts the paths that it should have, in order; some may be missing from the listing
 * @param label its quantization if that tells it from the others, else its name
 */
public record GgufVariant(String stem, List<String> parts, String label) {
    private static final Pattern FILE = Pattern.compile("(?i)(.+?)(?:-(\\d{5})-of-(\\d{5}))?(\\.gguf)");
    private static final Pattern QUANTIZATION = Pattern.compile(
            "(?i)(?<![a-z0-9])(?:UD-)?(?:[IT]?Q\\d(?:_[a-z0-9]{1,3}){0,3}|BF16|FP?16|FP?32|(?:MX|NV)FP4(?:_MOE)?)(?![a-z0-9])");
    private static final Pattern COMPANION = Pattern.compile("(?i)mmproj|^imatrix|imatrix$|^(?:mtp|eagle3|dflash)-");

    /** Groups the parts of each GGUF. */
    public static List<GgufVariant> among(Collection<String> paths) {
        Map<String, List<String>> partsByStem = new TreeMap<>();
        for (String path : paths.stream().sorted().toList()) {
            Matcher file = FILE.matcher(path);
            if (file.matches()) {
                partsByStem.computeIfAbsent(file.group(1), stem -> partsOf(file));
            }
        }
        Map<String, Long> uses = partsByStem.keySet().stream()
                .filter(stem -> !isCompanion(stem))
                .collect(Collectors.groupingBy(GgufVariant::quantizationOf, Collectors.counting()));
        List<GgufVariant> variants = new ArrayList<>();
        partsByStem.forEach((stem, parts) -> {
            String quantization = quantizationOf(stem);
            boolean telling = !quantization.isEmpty() && uses.getOrDefault(quantization, 0L) == 1;
            variants.add(new GgufVariant(stem, parts, telling ? quantization : stem));
        });
        return variants;
    }

    /** As {@link #among}, without the vision projectors, importance matrices and draft heads published beside models. */
    public static List<GgufVariant> modelsAmong(Collection<String> paths) {
        return among(paths).stream()
                .filter(variant -> !isCompanion(variant.stem))
                .toList();
    }

    /** The variant that a quantization, a file or a folder names; for an empty choice, the usual one. */
    public static Optional<GgufVariant> choose(List<GgufVariant> variants, String choice) {
        if (choice.isEmpty()) {
            return variants.stream().min(Comparator.comparingInt(variant -> preference(variant.stem)));
        }
        Matcher file = FILE.matcher(choice);
        String wanted = file.matches() ? file.group(1) : choice;
        List<Function<GgufVariant, String>> spellings = List.of(
                GgufVariant::label,
                GgufVariant::stem,
                variant -> nameOf(variant.stem),
                variant -> quantizationOf(variant.stem),
                variant -> quantizationOf(variant.stem).replace("UD-", ""));
        return spellings.stream()
                .flatMap(spelling -> variants.stream()
                        .filter(variant -> spelling.apply(variant).equalsIgnoreCase(wanted)))
                .findFirst();
    }

    /** The one named for the model, or else the one in F16, Q8_0 or F32, in that order: BF16 has crashed on Metal. */
    public static Optional<GgufVariant> projectorFor(GgufVariant model, List<GgufVariant> variants) {
        List<String> worstFirst = List.of("F32", "Q8_0", "FP16", "F16");
        return variants.stream()
                .filter(GgufVariant::isProjector)
                .max(Comparator.<GgufVariant, Boolean>comparing(projector -> projector.isNamedFor(model))
                        .thenComparing(projector -> projector.family().equals(model.family()))
                        .thenComparingInt(projector -> worstFirst.indexOf(quantizationOf(projector.stem))));
    }

    public boolean isProjector() {
        return name().toLowerCase(Locale.ROOT).contains("mmproj");
    }

    public boolean isNamedFor(GgufVariant model) {
        return name().equalsIgnoreCase("mmproj-" + model.name());
    }

    /** The letters and digits of its name that stay the same in every quantization, and in its projector's. */
    public String family() {
        return QUANTIZATION
                .matcher(name())
                .replaceAll("")
                .toLowerCase(Locale.ROOT)
                .replaceAll("mmproj|[^\\p{L}\\p{N}]", "");
    }

    /** Lower is better: how far its size is from Q4_K_M's, which loses little and fits most. */
    public static int preference(String name) {
        return QuantizationSizes.distanceFromUsual(quantizationOf(name).replace("UD-", ""));
    }

    /** In upper case; empty if the name shows none. */
    public static String quantizationOf(String name) {
        return QUANTIZATION
                .matcher(name)
                .results()
                .map(MatchResult::group)
                .reduce("", (earlier, later) -> later)
                .toUpperCase(Locale.ROOT);
    }

    /** The file's name without its folder, part number and {@code .gguf}. */
    public String name() {
        return nameOf(stem);
    }

    private static List<String> partsOf(Matcher file) {
        int count = file.group(3) == null ? 0 : Integer.parseInt(file.group(3));
        if (count == 0) {
            return List.of(file.group());
        }
        return IntStream.rangeClosed(1, count)
                .mapToObj(part ->
                        String.format(Locale.ROOT, "%s-%05d-of-%05d%s", file.group(1), part, count, file.group(4)))
                .toList();
    }

    private static boolean isCompanion(String stem) {
        return COMPANION.matcher(nameOf(stem)).find();
    }

    private static String nameOf(String path) {
        return path.substring(path.lastIndexOf('/') + 1);
    }
}
