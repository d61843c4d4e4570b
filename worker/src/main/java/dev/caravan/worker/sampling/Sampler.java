package dev.caravan.worker.sampling;

import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * One answer's sampling state: its biases, penalties and grammar. A token is drawn without the grammar, and again with it if
 * it is refused. Each draw first tries the few tokens that can matter, and takes the whole vocabulary only if they leave a doubt.
 */
public final class Sampler implements AutoCloseable {
    /** What {@link #sample} gives when no token is allowed. */
    public static final int NO_TOKEN = Draw.NONE;

    private static final int UNSURE = -2;

    private final Sampling settings;
    private final int[] biasedTokens;
    private final float[] biases;
    private final float[] unbiased;
    private final @Nullable GrammarMask grammar;
    private final Penalties penalties;
    private final List<MemorySegment> truncation = new ArrayList<>();

    /** The most tokens that a draw is among, or 0 for any number. */
    private final int kept;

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
        grammar = request.grammar() == null
                ? null
                : new GrammarMask(tokenizer, request.grammar().gbnf());
        int repeatWindow = settings.repeatPenalty() == 1
                ? 0
                : settings.repeatLastN() < 0 ? contextLength : Math.min(settings.repeatLastN(), contextLength);
        penalties = new Penalties(settings, tokenizer.size(), request.prompt(), repeatWindow, contextLength);
        addTruncation();
        kept = settings.temperature() <= 0 ? 1 : Math.max(0, settings.topK());
        shortlist = shortlistFor(repeatWindow);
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
        return shortlist == 0 || grammar != null || needed > TopLogits.CAPACITY ? 0 : needed;
    }

    /** Chooses the next token, leaving the logits as they were. Nothing changes until it is accepted. */
    public int sample(float[] logits, Candidates candidates) {
        addBiases(logits);
        int token = draw(logits, candidates, position, null);
        if (token != NO_TOKEN && !allows(token, candidates)) {
            token = draw(logits, candidates, position, grammar);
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
        addBiases(logits);
        return draw(logits, candidates, position + ahead, null);
    }

    /** Whether the grammar lets this token come next. */
    public boolean allows(int token, Candidates candidates) {
        return grammar == null || grammar.allows(token, candidates);
    }

    /** Adds a token to the answer. It must be allowed: llama.cpp aborts on one that is not. */
    public void accept(int token) {
        if (grammar != null) {
            grammar.accept(token);
        }
        penalties.accept(token);
        position++;
    }

    @Override
    public void close() {
        Optional.ofNullable(grammar).ifPresent(GrammarMask::close);
        penalties.close();
        truncation.forEach(SamplerFunctions::free);
        truncation.clear();
    }

    private void addBiases(float[] logits) {
        for (int i = 0; i < biases.length; i++) {
            unbiased[i] = logits[biasedTokens[i]];
            logits[biasedTokens[i]] += biases[i];
        }
    }

    private int draw(float[] logits, Candidates candidates, int at, @Nullable GrammarMask mask) {
        if (shortlist > 0 && mask == null) {
            candidates.fill(logits, shortlist);
            penalties.applyTo(candidates);
            return truncateAndDraw(candidates, at);
        }
        penalties.applyTo(logits, candidates);
        int token = kept > 0
                ? drawFromTheBest(logits, candidates, at, mask)
                : mask == null ? drawFromTheNucleus(logits, candidates, at) : UNSURE;
        if (token == UNSURE) {
            if (mask == null) {
                candidates.fill(logits, 0);
            } else {
                mask.fillWithAllowed(logits, candidates);
            }
            token = truncateAndDraw(candidates, at);
        }
        penalties.takeBackFrom(logits);
        return token;
    }

    /** Which of two equal logits a cut keeps depends on all the others, so a tie needs them all. */
    private int drawFromTheBest(float[] logits, Candidates candidates, int at, @Nullable GrammarMask mask) {
        if (kept >= TopLogits.CAPACITY) {
            return UNSURE;
        }
        candidates.fill(logits, mask == null ? kept + 1 : TopLogits.CAPACITY);
        if (mask != null) {
            mask.dropRefused(candidates);
        }
        return candidates.size() <= kept || candidates.hasTie(kept + 1) ? UNSURE : truncateAndDraw(candidates, at);
    }

    private int drawFromTheNucleus(float[] logits, Candidates candidates, int at) {
        Nucleus nucleus = candidates.nucleus;
        if (!nucleus.measure(logits, settings.topP(), settings.minP())) {
            return UNSURE;
        }
        candidates.fillFrom(logits, nucleus.perhapsKept());
        int token = Draw.from(candidates, settings.temperature(), settings.seed(), at);
        return token != NO_TOKEN && logits[token] > nucleus.surelyKept() ? token : UNSURE;
    }

    private int truncateAndDraw(Candidates candidates, int at) {
        candidates.apply(truncation);
        return Draw.from(candidates, settings.temperature(), settings.seed(), at);
    }

    private void addTruncation() {
        if (settings.temperature() <= 0) {
            return;
        }
        if (settings.topK() > 0) {
            truncation.add(SamplerFunctions.topK(settings.topK()));
        }
        if (settings.topP() < 1) {
            truncation.add(SamplerFunctions.topP(settings.topP()));
        }
        if (settings.minP() > 0) {
            truncation.add(SamplerFunctions.minP(settings.minP()));
        }
    }

    /** A repeat penalty can only push its window's tokens down, so the top k afterwards are among the top k + window. */
    private int shortlistFor(int repeatWindow) {
        boolean bounded = kept > 0 && settings.repeatPenalty() >= 1 && !Penalties.countTokens(settings);
        return bounded && (long) kept + repeatWindow <= TopLogits.CAPACITY ? kept + repeatWindow : 0;
    }
}
