package dev.caravan.worker.vocabulary;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.worker.compute.Scripts;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.proof.TinyModels;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** A text that is tokenized in remembered parts must give the ids that llama.cpp gives for the whole. */
class TokenizerTest {
    private static final int CONTROL = 3;
    private static final int USER_DEFINED = 4;
    private static final List<String> PLAIN = List.of(
            " ", "  ", "\n", "\n\n", "\t", "a", "the", " word", "12", "<", "|>", "\u00e9", "\uD83D\uDC2A", "'s", ".");

    @TempDir
    Path folder;

    @ParameterizedTest
    @ValueSource(strings = {"smollm2", "gemma3"})
    void inPublishedVocabularies(String name) throws Exception {
        Tokenizer tokenizer = new Tokenizer(LlamaModel.loadVocabulary(Path.of(Scripts.run("fetch-model", name)))
                .pointer());

        assertSameIds(
                tokenizer,
                Stream.concat(tokenizer.describe().controlTokens().stream().limit(20), Stream.of("<table>", "<b>"))
                        .toList());
    }

    /** With that name, llama.cpp has the control tokens swallow the white space after them. */
    @ParameterizedTest
    @CsvSource({"plain, false", "Phi-3, false", "plain, true"})
    void whereSpecialTokensOverlapOrStrip(String name, boolean addsEnd) throws Exception {
        List<String> control = List.of("<s>", "</s>", "<|endoftext|>", "<a>", "<a>>", " <c>", "<|");
        List<String> userDefined = List.of("x<a", "a>y<a>z", "\n<s", "<s><s>");
        List<String> tokens = new ArrayList<>(List.of("<unk>"));
        List<Integer> kinds = new ArrayList<>(List.of(2));
        Map.of(CONTROL, control, USER_DEFINED, userDefined).entrySet().stream()
                .sorted(Map.Entry.comparingByKey())
                .forEach(kind -> {
                    tokens.addAll(kind.getValue());
                    kinds.addAll(Collections.nCopies(kind.getValue().size(), kind.getKey()));
                });
        IntStream.range(0, 256).forEach(value -> tokens.add("<0x%02X>".formatted(value)));
        kinds.addAll(Collections.nCopies(256, 6));
        List.of("▁", "▁▁", "▁a", "th", "the").forEach(tokens::add);
        kinds.addAll(Collections.nCopies(5, 1));
        Path model = TinyModels.write(
                folder,
                "llama",
                1,
                random -> random.put("general.name", name)
                        .put("tokenizer.ggml.tokens", tokens)
                        .put("tokenizer.ggml.scores", Collections.nCopies(tokens.size(), 0f))
                        .put("tokenizer.ggml.token_type", kinds)
                        .put("tokenizer.ggml.add_eos_token", addsEnd));

        assertSameIds(
                new Tokenizer(LlamaModel.loadVocabulary(model).pointer()),
                Stream.of(control, userDefined, List.of("x", ">", "y", "z"))
                        .flatMap(List::stream)
                        .toList());
    }

    @Test
    void aGrowingConversationKeepsItsEarlierParts() {
        Seams seams = new Seams();
        seams.addSpecial("<turn>", true, false);
        String earlier = "<turn>Some words, and more.".repeat(20);

        List<String> parts = seams.split(earlier, 64);

        assertThat(parts).hasSize(7);
        assertThat(seams.split(earlier + "<turn>Next", 64))
                .startsWith(parts.subList(0, 6).toArray(String[]::new));
    }

    /** Each text is an earlier one, cut anywhere and continued, so most of its parts are remembered ones. */
    private static void assertSameIds(Tokenizer tokenizer, List<String> special) {
        Random random = new Random(3);
        String text = "";
        for (int round = 0; round < 300; round++) {
            StringBuilder next =
                    new StringBuilder(text.substring(0, text.length() - random.nextInt(1 + text.length() / 8)));
            for (int left = random.nextInt(40); left > 0; left--) {
                List<String> from = random.nextInt(3) == 0 ? special : PLAIN;
                next.append(from.get(random.nextInt(from.size())));
            }
            text = next.toString();
            Prompt prompt = new Prompt(
                    text, round % 5 == 0 ? List.of(new Prompt.Span(0, text.length() / 2)) : List.of(), round % 3 > 0);

            assertThat(tokenizer.tokenize(prompt, CacheScope.SHARED)).as(text).isEqualTo(tokenizer.tokenize(prompt));
        }
    }
}
