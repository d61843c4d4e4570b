package dev.caravan.worker.sampling;

import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;

/** The sampler with no shortcut but the first shortlist, as it was released. Its draws define what a seed means. */
final class PlainSampler implements AutoCloseable {
    private final Sampling settings;
    private final List<MemorySegment> grammar = new ArrayList<>();
    private final List<MemorySegment> chain = new ArrayList<>();
    private final Candidates candidates;
    private final int shortlist;
    private int position;

    PlainSampler(Tokenizer tokenizer, TokenRequest request, int context) {
        settings = request.sampling();
        candidates = new Candidates(tokenizer.size());
        if (request.grammar() != null) {
            grammar.add(SamplerFunctions.grammar(
                    tokenizer.pointer(), request.grammar().gbnf()));
        }
        int window = settings.repeatPenalty() == 1 ? 0 : settings.repeatLastN() < 0 ? context : settings.repeatLastN();
        if (window > 0) {
            chain.add(SamplerFunctions.penalties(tokenizer.size(), window, settings.repeatPenalty(), 0, 0));
            request.prompt().forEach(token -> SamplerFunctions.accept(chain.getFirst(), token));
        }
        boolean counts = settings.frequencyPenalty() != 0 || settings.presencePenalty() != 0;
        if (counts) {
            chain.add(SamplerFunctions.penalties(
                    tokenizer.size(), context, 1, settings.frequencyPenalty(), settings.presencePenalty()));
        }
        if (settings.temperature() > 0) {
            chain.add(SamplerFunctions.topK(settings.topK()));
            chain.add(SamplerFunctions.topP(settings.topP()));
            chain.add(SamplerFunctions.minP(settings.minP()));
        }
        int kept = settings.temperature() <= 0 ? 1 : settings.topK();
        boolean bounded = kept > 0 && settings.repeatPenalty() >= 1 && !counts;
        shortlist = bounded && kept + window <= TopLogits.CAPACITY ? kept + window : 0;
    }

    int sample(float[] given) {
        float[] logits = given.clone();
        settings.logitBias().forEach((token, bias) -> logits[token] += bias);
        candidates.fill(logits, shortlist);
        int token = draw();
        if (token == Draw.NONE) {
            return token;
        }
        candidates.fillWith(token);
        candidates.apply(grammar);
        if (candidates.logit(0) == 0) {
            return token;
        }
        candidates.fill(logits, 0);
        candidates.apply(grammar);
        candidates.dropBanned();
        return draw();
    }

    void accept(int token) {
        Stream.concat(grammar.stream(), chain.stream()).forEach(sampler -> SamplerFunctions.accept(sampler, token));
        position++;
    }

    @Override
    public void close() {
        Stream.concat(grammar.stream(), chain.stream()).forEach(SamplerFunctions::free);
    }

    private int draw() {
        candidates.apply(chain);
        return Draw.from(candidates, settings.temperature(), settings.seed(), position);
    }
}
