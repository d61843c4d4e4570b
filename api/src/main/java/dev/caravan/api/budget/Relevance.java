package dev.caravan.api.budget;

import java.text.Normalizer;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.function.DoublePredicate;
import java.util.function.Function;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Ranks sections against a question, by BM25. */
public final class Relevance {
    private static final double SATURATION = 1.2;
    private static final double LENGTH_WEIGHT = 0.75;
    /** Words that start alike count as one, which does for stemming in most languages. */
    private static final int STEM_LENGTH = 6;
    /** Scripts that have no spaces are matched by character. */
    private static final String UNSPACED = "\\p{IsHan}\\p{IsHiragana}\\p{IsKatakana}\\p{IsThai}";

    private static final Pattern WORD = Pattern.compile("[" + UNSPACED + "]|[\\p{L}\\p{N}&&[^" + UNSPACED + "]]+");
    private static final Pattern ACCENT = Pattern.compile("\\p{M}");

    private Relevance() {}

    /** The sections' indexes, best first. Equals keep their order. */
    static List<Integer> rank(List<String> sections, String question) {
        return bestFirst(scores(sections, question), _ -> true);
    }

    /** The same, of those that have any of the question's words. */
    public static List<Integer> matching(List<String> sections, String question) {
        return bestFirst(scores(sections, question), score -> score > 0);
    }

    /** How much it says of a text that it has a term, which so many of all the texts have. */
    public static double rarity(double holders, int texts) {
        return Math.log1p((texts - holders + 0.5) / (holders + 0.5));
    }

    private static double[] scores(List<String> sections, String question) {
        Set<String> asked = terms(question).collect(Collectors.toSet());
        List<Map<String, Long>> counts = sections.stream()
                .map(section -> terms(section)
                        .filter(asked::contains)
                        .collect(Collectors.groupingBy(Function.identity(), Collectors.counting())))
                .toList();
        Map<String, Long> holders = counts.stream()
                .flatMap(count -> count.keySet().stream())
                .collect(Collectors.groupingBy(Function.identity(), Collectors.counting()));
        double usualLength =
                sections.stream().mapToInt(String::length).average().orElse(1);
        double[] scores = new double[sections.size()];
        for (int i = 0; i < scores.length; i++) {
            double damping = SATURATION
                    * (1 - LENGTH_WEIGHT + LENGTH_WEIGHT * sections.get(i).length() / usualLength);
            for (Map.Entry<String, Long> count : counts.get(i).entrySet()) {
                double held = holders.getOrDefault(count.getKey(), 0L).doubleValue();
                double times = count.getValue().doubleValue();
                scores[i] += rarity(held, scores.length) * times / (times + damping);
            }
        }
        return scores;
    }

    private static List<Integer> bestFirst(double[] scores, DoublePredicate wanted) {
        return IntStream.range(0, scores.length)
                .filter(i -> wanted.test(scores[i]))
                .boxed()
                .sorted(Comparator.comparingDouble(i -> -scores[i]))
                .toList();
    }

    public static Stream<String> terms(String text) {
        String plain =
                ACCENT.matcher(Normalizer.normalize(text, Normalizer.Form.NFKD)).replaceAll("");
        return WORD.matcher(plain.toLowerCase(Locale.ROOT)).results().map(found -> stem(found.group()));
    }

    private static String stem(String word) {
        if (word.chars().anyMatch(Character::isDigit)) {
            return word;
        }
        return word.substring(
                0, Math.min(STEM_LENGTH, word.length() - (word.length() > 3 && word.endsWith("s") ? 1 : 0)));
    }
}
