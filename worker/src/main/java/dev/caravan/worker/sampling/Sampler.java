package dev.caravan.worker.sampling;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.Grammar;
import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/** One answer's sampling state: its biases, penalties and grammar. */
public final class Sampler implements AutoCloseable {
    /** What {@link #sample} gives when no token is allowed. */
    public static final int NO_TOKEN = Draw.NONE;

    private final Sampling settings;
    private final int[] biasedTokens;
    private final float[] biases;
    private final float[] unbiased;
    /** The grammar, or nothing. */
    private final List<MemorySegment> grammar = new ArrayList<>();

    private final List<MemorySegment> chain = new ArrayList<>();
    private final int shortlist;
    private final int logitsNeeded;
    private int position;

    /** Fails as an invalid request if a biased token or the grammar is wrong. */
    public Sampler(Tokenizer tokenizer, TokenRequest request, int contextLength) {
        settings = request.sampling();
        Map<Integer, Float> allBiases = new TreeMap<>(settings.logitBias());
        tokenizer.requireKnown(allBiases.keySet(), "logit_bias");
        tokenizer.suppressedTokens().forEach(token -> allBiases.put(token, Float.NEGATIVE_INFINITY));
        if (request.ignoreEos()) {
            tokenizer.endTokens().forEach(token -> allBiases.put(token, Float.NEGATIVE_INFINITY));
        }
        biasedTokens = allBiases.keySet().stream().mapToInt(Integer::intValue).toArray();
        biases = new float[biasedTokens.length];
        unbiased = new float[biasedTokens.length];
        int next = 0;
        for (float bias : allBiases.values()) {
            biases[next++] = bias;
        }
        if (request.grammar() != null) {
            grammar.add(parse(tokenizer, request.grammar()));
        }
        int repeatWindow = settings.repeatPenalty() == 1
                ? 0
                : settings.repeatLastN() < 0 ? contextLength : Math.min(settings.repeatLastN(), contextLength);
        addPenalties(tokenizer.size(), request.prompt(), repeatWindow, contextLength);
        addTruncation();
        shortlist = shortlistFor(settings, repeatWindow);
        logitsNeeded = countLogitsNeeded();
    }

    /** How many of the model's largest logits decide the draw, or 0 if any might. */
    public int logitsNeeded() {
        return logitsNeeded;
    }

    private int countLogitsNeeded() {
        for (float bias : biases) {
            if (bias > 0) {
                return 0;
            }
        }
        int needed = shortlist + biases.length;
        return shortlist == 0 || !grammar.isEmpty() || needed > TopLogits.CAPACITY ? 0 : needed;
    }

    /** Chooses the next token, leaving the logits as they were. Nothing changes until it is accepted. */
    public int sample(float[] logits, Candidates candidates) {
        for (int i = 0; i < biases.length; i++) {
            unbiased[i] = logits[biasedTokens[i]];
            logits[biasedTokens[i]] += biases[i];
        }
        candidates.fill(logits, shortlist);
        int token = draw(candidates);
        // Masking the whole vocabulary takes a thousand times longer than checking one token.
        if (token != NO_TOKEN && !allows(token, candidates)) {
            candidates.fill(logits, 0);
            candidates.apply(grammar);
            candidates.dropBanned();
            token = draw(candidates);
        }
        for (int i = 0; i < biases.length; i++) {
            logits[biasedTokens[i]] = unbiased[i];
        }
        return token;
    }

    /**
     * What would be drawn from a guesser's logits, which it changes, so many tokens past the next. With the same noise, a
     * guess is right far more often.
     */
    public int guess(float[] logits, Candidates candidates, int ahead) {
        for (int i = 0; i < biases.length; i++) {
            logits[biasedTokens[i]] += biases[i];
        }
        candidates.fill(logits, shortlist);
        candidates.apply(chain);
        return Draw.from(candidates, settings.temperature(), settings.seed(), position + ahead);
    }

    /** Whether the grammar lets this token come next. */
    public boolean allows(int token, Candidates candidates) {
        candidates.fillWith(token);
        candidates.apply(grammar);
        return candidates.logit(0) == 0;
    }

    /** Adds a token to the answer. It must be allowed: llama.cpp aborts on one that is not. */
    public void accept(int token) {
        for (int i = 0; i < grammar.size(); i++) {
            SamplerFunctions.accept(grammar.get(i), token);
        }
        for (int i = 0; i < chain.size(); i++) {
            SamplerFunctions.accept(chain.get(i), token);
        }
        position++;
    }

    @Override
    public void close() {
        grammar.forEach(SamplerFunctions::free);
        chain.forEach(SamplerFunctions::free);
        grammar.clear();
        chain.clear();
    }

    private int draw(Candidates candidates) {
        candidates.apply(chain);
        return Draw.from(candidates, settings.temperature(), settings.seed(), position);
    }

    private static MemorySegment parse(Tokenizer tokenizer, Grammar grammar) {
        MemorySegment sampler = grammar.gbnf().isBlank()
                ? MemorySegment.NULL
                : SamplerFunctions.grammar(tokenizer.pointer(), grammar.gbnf());
        if (sampler.address() == 0) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "The grammar is not valid GBNF: it needs a rule named root, every rule it uses defined, and no left recursion.");
        }
        return sampler;
    }

    private void addPenalties(int vocabularySize, List<Integer> prompt, int repeatWindow, int contextLength) {
        if (repeatWindow > 0) {
            MemorySegment repeat =
                    SamplerFunctions.penalties(vocabularySize, repeatWindow, settings.repeatPenalty(), 0, 0);
            chain.add(repeat);
            prompt.subList(Math.max(0, prompt.size() - repeatWindow), prompt.size()).stream()
                    .filter(token -> !MediaTokens.isMedia(token))
                    .forEach(token -> SamplerFunctions.accept(repeat, token));
        }
        if (countsTokens(settings)) {
            chain.add(SamplerFunctions.penalties(
                    vocabularySize, contextLength, 1, settings.frequencyPenalty(), settings.presencePenalty()));
        }
    }

    private void addTruncation() {
        if (settings.temperature() <= 0) {
            return;
        }
        if (settings.topK() > 0) {
            chain.add(SamplerFunctions.topK(settings.topK()));
        }
        if (settings.topP() < 1) {
            chain.add(SamplerFunctions.topP(settings.topP()));
        }
        if (settings.minP() > 0) {
            chain.add(SamplerFunctions.minP(settings.minP()));
        }
    }

    private static boolean countsTokens(Sampling settings) {
        return settings.frequencyPenalty() != 0 || settings.presencePenalty() != 0;
    }

    /** A repeat penalty can only push its window's tokens down, so the top k afterwards are among the top k + window. */
    private static int shortlistFor(Sampling settings, int repeatWindow) {
        long kept = settings.temperature() <= 0 ? 1 : settings.topK();
        boolean bounded = kept > 0 && settings.repeatPenalty() >= 1 && !countsTokens(settings);
        return bounded && kept + repeatWindow <= TopLogits.CAPACITY ? (int) kept + repeatWindow : 0;
    }
}
