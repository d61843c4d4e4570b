package dev.caravan.worker.driver;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.sampling.Candidates;
import dev.caravan.worker.sampling.Logprobs;
import dev.caravan.worker.sampling.Sampler;
import dev.caravan.worker.sampling.TopLogits;
import dev.caravan.worker.shard.Backbone;
import dev.caravan.worker.shard.Order;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.util.List;
import java.util.stream.IntStream;

/**
 * Turns a finished step's logits into tokens. Each token is sampled as it would be without guesses; a guessed row only
 * counts when its token turns out to be the one sampled, so speculation cannot change an answer.
 */
final class StepReader {
    private final Backbone backbone;
    private final Tokenizer tokenizer;
    private final Roster roster;
    private final Speculator speculator;
    private final Candidates candidates;
    private final Logprobs logprobs = new Logprobs();
    private long peakMemoryBytes;

    StepReader(Backbone backbone, Tokenizer tokenizer, Roster roster, Speculator speculator) {
        this.backbone = backbone;
        this.tokenizer = tokenizer;
        this.roster = roster;
        this.speculator = speculator;
        this.candidates = new Candidates(tokenizer.size());
    }

    /** Brings a new generation's sampler up to date with what was already sent, and puts it in line. */
    void begin(Generation generation) {
        roster.add(generation);
        for (int token : generation.request.resumed()) {
            if (!generation.sampler.allows(token, candidates)) {
                fail(
                        generation,
                        new CaravanException(Failure.INVALID_REQUEST, "The answer so far does not fit the grammar."));
                return;
            }
            generation.accept(token);
        }
        if (generation.allowance() <= 0 && !generation.isScoring()) {
            finish(generation, TokenEvent.Reason.LENGTH);
        }
    }

    void failUnencodable() {
        for (int i = roster.running().size() - 1; i >= 0; i--) {
            Generation generation = roster.running().get(i);
            CaravanException failure = generation.media.failure();
            if (failure != null) {
                fail(generation, failure);
            }
        }
    }

    void read(PlannedStep step) {
        peakMemoryBytes = step.order.peakMemoryBytes();
        for (PlannedStep.Part part : step.parts()) {
            Generation generation = part.generation();
            if (generation.phase() != Generation.Phase.ENDED && !part.isStale()) {
                generation.noteReturned(part);
                score(generation, step.order, part);
                if (part.sampledRows() > 0) {
                    sample(generation, step.order, part);
                }
            }
        }
    }

    private void score(Generation generation, Order order, PlannedStep.Part part) {
        for (int row = part.endRow() - (part.endLength() - generation.nextScored() + 1);
                generation.isScoring() && row < part.endRow();
                row++) {
            send(generation, generation.takeScored(), backbone.logits(order, row));
        }
    }

    private void sample(Generation generation, Order order, PlannedStep.Part part) {
        Slot slot = generation.slot();
        for (int row = part.endRow() - part.sampledRows();
                row < part.endRow() && generation.allowance() > 0 && !part.isStale();
                row++) {
            int index = generation.length();
            float[] logits = backbone.logits(order, row);
            int token = generation.sampler.sample(logits, candidates);
            boolean ends = token == Sampler.NO_TOKEN || tokenizer.isEnd(token);
            boolean wasGuessed = slot.length() > index;
            if (wasGuessed && (ends || slot.token(index) != token)) {
                generation.takeBackGuessesFrom(index);
            } else if (wasGuessed) {
                generation.guesses.noteRight();
            }
            if (ends) {
                end(generation, token, logits);
                return;
            }
            generation.accept(token);
            send(generation, token, logits);
            speculator.onToken(generation);
        }
        if (!part.isStale()) {
            generation.guesses.confirm(part.startLength());
        }
        if (generation.allowance() <= 0) {
            finish(generation, TokenEvent.Reason.LENGTH);
        }
    }

    private void send(Generation generation, int token, float[] logits) {
        int alternatives = generation.request.topLogprobs();
        if (alternatives == TokenRequest.NO_LOGPROBS) {
            generation.emit(new TokenEvent.Token(
                    new TokenEvent.Candidate(token, tokenizer.piece(token), 0), tokenizer.isControl(token), List.of()));
            return;
        }
        logprobs.measure(logits, alternatives);
        TopLogits top = logprobs.mostLikely();
        generation.emit(new TokenEvent.Token(
                scored(token, logits),
                tokenizer.isControl(token),
                IntStream.range(0, Math.min(alternatives, top.size()))
                        .mapToObj(place -> scored(top.id(place), logits))
                        .toList()));
    }

    private TokenEvent.Candidate scored(int token, float[] logits) {
        return new TokenEvent.Candidate(token, tokenizer.piece(token), logprobs.of(logits[token]));
    }

    private void end(Generation generation, int token, float[] logits) {
        // A grammar that is complete allows only an end token, which ignore_eos or a bias may have banned.
        if (token != Sampler.NO_TOKEN
                || (generation.request.grammar() != null
                        && tokenizer.endTokens().anyMatch(end -> generation.sampler.allows(end, candidates)))) {
            // Harnesses drop the last score, which they take to be the answer's.
            if (token != Sampler.NO_TOKEN
                    && generation.request.scoredTokens() > 0
                    && generation.length() == generation.request.prompt().size()) {
                send(generation, token, logits);
            }
            finish(generation, TokenEvent.Reason.END_TOKEN);
        } else if (Float.isNaN(logits[0])) {
            fail(
                    generation,
                    new CaravanException(
                            Failure.INTERNAL, "The model's output is not a number. Its file may be damaged."));
        } else {
            fail(
                    generation,
                    new CaravanException(
                            Failure.INVALID_REQUEST,
                            "The grammar and logit_bias leave no token that the model could write."));
        }
    }

    private void finish(Generation generation, TokenEvent.Reason reason) {
        roster.remove(generation);
        generation.finish(reason, peakMemoryBytes);
    }

    private void fail(Generation generation, CaravanException failure) {
        roster.remove(generation);
        generation.fail(failure);
    }
}
