package dev.caravan.worker.sampling;

import com.google.common.primitives.Floats;
import com.google.common.primitives.Ints;
import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.generation.Sampling;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;

/** An answer's repeat, frequency and presence penalties. They can change only tokens that have been seen, so only those are visited. */
final class Penalties implements AutoCloseable {
    private final List<MemorySegment> samplers = new ArrayList<>();
    private final BitSet isSeen = new BitSet();
    private int[] seen = new int[0];
    private float[] unpenalised = new float[0];
    private int count;

    Penalties(Sampling settings, int vocabularySize, List<Integer> prompt, int repeatWindow, int contextLength) {
        if (repeatWindow > 0) {
            samplers.add(SamplerFunctions.penalties(vocabularySize, repeatWindow, settings.repeatPenalty(), 0, 0));
            prompt.subList(Math.max(0, prompt.size() - repeatWindow), prompt.size()).stream()
                    .filter(token -> !MediaTokens.isMedia(token))
                    .forEach(this::accept);
        }
        if (countTokens(settings)) {
            samplers.add(SamplerFunctions.penalties(
                    vocabularySize, contextLength, 1, settings.frequencyPenalty(), settings.presencePenalty()));
        }
    }

    static boolean countTokens(Sampling settings) {
        return settings.frequencyPenalty() != 0 || settings.presencePenalty() != 0;
    }

    void accept(int token) {
        for (int i = 0; i < samplers.size(); i++) {
            SamplerFunctions.accept(samplers.get(i), token);
        }
        if (!samplers.isEmpty() && !isSeen.get(token)) {
            isSeen.set(token);
            seen = Ints.ensureCapacity(seen, count + 1, count);
            unpenalised = Floats.ensureCapacity(unpenalised, count + 1, count);
            seen[count++] = token;
        }
    }

    void applyTo(Candidates candidates) {
        candidates.apply(samplers);
    }

    /** Changes the logits, until {@link #takeBackFrom}. */
    void applyTo(float[] logits, Candidates scratch) {
        for (int i = 0; i < count; i++) {
            unpenalised[i] = logits[seen[i]];
        }
        scratch.fillWith(seen, count, logits);
        applyTo(scratch);
        for (int i = 0; i < scratch.size(); i++) {
            logits[scratch.id(i)] = scratch.logit(i);
        }
    }

    void takeBackFrom(float[] logits) {
        for (int i = 0; i < count; i++) {
            logits[seen[i]] = unpenalised[i];
        }
    }

    @Override
    public void close() {
        samplers.forEach(SamplerFunctions::free);
        samplers.clear();
    }
}
