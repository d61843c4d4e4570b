package dev.caravan.worker.sampling;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.generation.Grammar;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.compute.Scripts;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.SplittableRandom;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Every shortcut draws the token that the plain sampler draws, on real vocabularies. */
class SamplerPropertiesTest {
    private static final int CONTEXT = 512;
    private static final List<String> GRAMMARS = List.of(
            """
            root ::= "[" item ("," " "? item)* "]"
            item ::= "{\\"name\\":" " "? "\\"" [^"\\\\\\x00-\\x1f]{0,9} "\\"," ("\\"big\\":" ("true" | "false") | "\\"n\\":" [0-9]{1,3}) "}"
            """,
            "root ::= ([\u0430-\u044f\u4e00-\u4eff\\U0001F600-\\U0001F64F] | \"\u00e9t\u00e9 \")+",
            "root ::= ([^\u00e9e ] [^a-m]){2,12} # <a comment>",
            "root ::= \"<\" [a-z<|_]+ \"|>\"",
            "root ::= (<[1000]> !<[68]> [a-f])+");

    private static Tokenizer vocabulary(String name) throws Exception {
        Path file = Path.of(Scripts.run("fetch-llama-source"), "models", "ggml-vocab-" + name + ".gguf");
        return new Tokenizer(LlamaModel.loadVocabulary(file).pointer());
    }

    @ParameterizedTest
    @CsvSource({"llama-spm, 240", "llama-bpe, 24"})
    void theSameSeedDrawsTheSameTokens(String name, int answers) throws Exception {
        Tokenizer tokenizer = vocabulary(name);
        Candidates candidates = new Candidates(tokenizer.size());
        int drawn = 0;
        for (int seed = 0; seed < answers * (Boolean.getBoolean("caravan.slow") ? 10 : 1); seed++) {
            Random random = new Random(new SplittableRandom(seed).nextLong());
            TokenRequest request = requestFrom(random, seed);
            float[] liking = likingsFrom(random, tokenizer.size());
            boolean ties = random.nextInt(5) == 0;
            try (Sampler sampler = new Sampler(tokenizer, request, CONTEXT);
                    PlainSampler plain = new PlainSampler(tokenizer, request, CONTEXT)) {
                for (int position = 0; position < 12; position++, drawn++) {
                    float[] logits = rowFrom(random, liking, ties);
                    float[] untouched = logits.clone();
                    int token = sampler.sample(logits, candidates);

                    assertThat(token).as("%s, token %d", request, position).isEqualTo(plain.sample(untouched));
                    assertThat(Arrays.mismatch(logits, untouched)).isNegative();
                    if (request.grammar() == null) {
                        assertThat(sampler.guess(logits, candidates, 0)).isEqualTo(token);
                    }
                    if (token == Sampler.NO_TOKEN || tokenizer.isEnd(token)) {
                        break;
                    }
                    sampler.accept(token);
                    plain.accept(token);
                }
            }
        }
        assertThat(drawn).isGreaterThan(8 * answers);
    }

    /** A draw seldom lands on the edge of the cut, so the edge is checked by itself. */
    @Test
    void theBracketHoldsTheExactCut() {
        Random random = new Random(4104);
        Nucleus nucleus = new Nucleus();
        int narrow = 0;
        for (int row = 0; row < 150; row++) {
            float[] logits = rowFrom(random, likingsFrom(random, oneOf(random, 2000, 20_000, 262_144)), row % 5 == 0);
            float topP = oneOf(random, 0f, 0.1f, 0.8f, 0.95f, 0.999f, 1f);
            float minP = oneOf(random, 0f, 0f, 0.001f, 0.05f, 1f);
            List<MemorySegment> cuts = List.of(SamplerFunctions.topP(topP), SamplerFunctions.minP(minP));
            Candidates exact = new Candidates(logits.length);
            exact.fill(logits, 0);
            exact.apply(cuts);
            cuts.forEach(SamplerFunctions::free);
            BitSet kept = new BitSet();
            IntStream.range(0, exact.size()).forEach(i -> kept.set(exact.id(i)));

            assertThat(nucleus.measure(logits, topP, minP)).isTrue();
            assertThat(IntStream.range(0, logits.length)
                            .filter(id -> kept.get(id)
                                    ? logits[id] < nucleus.perhapsKept()
                                    : logits[id] > nucleus.surelyKept()))
                    .as("row %d", row)
                    .isEmpty();
            narrow += nucleus.surelyKept() - nucleus.perhapsKept() < 0.5 ? 1 : 0;
        }
        assertThat(narrow).isGreaterThan(75);
    }

    @Test
    void tokensAreNamedOnlyOutsideStringsClassesAndComments() {
        assertThat(GRAMMARS.stream().map(GrammarMask::namesTokens)).containsExactly(false, false, false, false, true);
        assertThat(List.of("a ::= \"\\\\\" <b>", "a ::= [\\]\"] <b>", "# \"\ra ::= <b>", "# \\\na ::= <b>"))
                .allMatch(GrammarMask::namesTokens);
        assertThat(GrammarMask.namesTokens("a ::= \"\\\"<b>\" [\\]<]")).isFalse();
    }

    private static TokenRequest requestFrom(Random random, int seed) {
        Sampling sampling = new Sampling(
                oneOf(random, 0f, 0.3f, 0.8f, 1f, 2f),
                oneOf(random, 0, 0, 0, 1, 20, 40, 255, 256, 1000),
                oneOf(random, 1f, 0.95f, 0.95f, 0.5f),
                oneOf(random, 0f, 0f, 0.05f, 0.5f),
                oneOf(random, 1f, 1f, 1.3f, 0.7f),
                oneOf(random, 4, 64, -1),
                oneOf(random, 0f, 0f, 0.5f, -0.5f),
                oneOf(random, 0f, 1.5f, -1f),
                random.nextBoolean() ? Map.of() : Map.of(300, 6f, 301, Float.NEGATIVE_INFINITY, 302, -2f),
                seed);
        Grammar grammar = seed % 2 == 0 ? null : new Grammar(GRAMMARS.get(seed / 2 % GRAMMARS.size()));
        List<Integer> prompt = random.ints(20, 290, 310).boxed().toList();
        return new TokenRequest("", prompt, List.of(), 99, sampling, grammar, false, TokenRequest.NO_LOGPROBS, false);
    }

    /** From flat to peaked, and some tokens are liked throughout, so that they come again and are penalised. */
    private static float[] likingsFrom(Random random, int size) {
        float spread = oneOf(random, 0.5f, 2f, 3f, 6f);
        float centre = oneOf(random, 0f, -20f, 300f);
        float[] liking = new float[size];
        for (int id = 0; id < size; id++) {
            float normal = random.nextFloat() + random.nextFloat() + random.nextFloat() + random.nextFloat() - 2;
            liking[id] = centre + spread * (id >= 290 && id < 310 ? 3.5f + normal : 1.73f * normal);
        }
        return liking;
    }

    private static float[] rowFrom(Random random, float[] liking, boolean ties) {
        float[] logits = new float[liking.length];
        int shift = random.nextInt(liking.length);
        for (int id = 0; id < logits.length; id++) {
            float logit = liking[id] + 0.2f * (liking[(id + shift) % liking.length] - liking[0]);
            logits[id] = ties ? Math.round(4 * logit) / 4f : logit;
        }
        logits[shift] = oneOf(random, logits[shift], Float.NEGATIVE_INFINITY, Float.NaN);
        return logits;
    }

    @SafeVarargs
    private static <T> T oneOf(Random random, T... choices) {
        return choices[random.nextInt(choices.length)];
    }
}
