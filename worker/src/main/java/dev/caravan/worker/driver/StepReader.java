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
import java.time.Duration;
import java.util.List;
import java.util.Objects;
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
    private final DriverSettings settings;
    private final Candidates candidates;
    private final Logprobs logprobs = new Logprobs();
    private long peakMemoryBytes;

    StepReader(Backbone backbone, Tokenizer tokenizer, Roster roster, Speculator speculator, DriverSettings settings) {
        this.backbone = backbone;
        this.tokenizer = tokenizer;
        this.roster = roster;
        this.speculator = speculator;
        this.settings = settings;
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
            generation.sampler.accept(token);
            generation.tokens.add(token);
        }
        if (generation.allowance(settings.contextLength()) <= 0 && !generation.isScoring()) {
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

    void read(Plan plan) {
        peakMemoryBytes = plan.order.peakMemoryBytes();
        for (int i = 0; i < plan.partCount; i++) {
            Plan.Part part = plan.parts[i];
            Generation generation = Objects.requireNonNull(part.generation);
            if (generation.over || part.epoch != generation.epoch) {
                continue;
            }
            generation.stepsOut -= part.awaited ? 1 : 0;
            if (!generation.answering) {
                Roster.reportProgress(generation, part.endLength);
            }
            score(generation, plan.order, part);
            if (part.sampledRows > 0) {
                sample(generation, plan.order, part);
            }
        }
    }

    private void score(Generation generation, Order order, Plan.Part part) {
        for (int row = part.endRow - (part.endLength - generation.nextScored + 1);
                generation.isScoring() && row < part.endRow;
                row++) {
            send(generation, generation.tokens.get(generation.nextScored++), backbone.logits(order, row));
        }
    }

    private void sample(Generation generation, Order order, Plan.Part part) {
        if (!generation.answering) {
            generation.answering = true;
            generation.firstTokenAt = System.nanoTime();
        }
        Slot slot = generation.slot();
        for (int row = part.endRow - part.sampledRows;
                row < part.endRow && generation.allowance(settings.contextLength()) > 0;
                row++) {
            int index = generation.tokens.size();
            float[] logits = backbone.logits(order, row);
            int token = generation.sampler.sample(logits, candidates);
            boolean ends = token == Sampler.NO_TOKEN || tokenizer.isEnd(token);
            boolean wasGuessed = slot.length() > index;
            boolean missed = wasGuessed && (ends || slot.token(index) != token);
            if (missed) {
                speculator.takeBack(generation, index);
            }
            if (ends) {
                end(generation, token, logits);
                return;
            }
            generation.sampler.accept(token);
            generation.tokens.add(token);
            send(generation, token, logits);
            speculator.onToken(generation);
            if (missed) {
                break;
            }
            generation.acceptedDraftTokens += wasGuessed ? 1 : 0;
        }
        if (part.epoch == generation.epoch) {
            speculator.confirm(generation, part);
        }
        if (generation.allowance(settings.contextLength()) <= 0) {
            finish(generation, TokenEvent.Reason.LENGTH);
        }
    }

    private void send(Generation generation, int token, float[] logits) {
        int alternatives = generation.request.topLogprobs();
        if (alternatives == TokenRequest.NO_LOGPROBS) {
            generation.listener.onEvent(new TokenEvent.Token(
                    new TokenEvent.Candidate(token, tokenizer.piece(token), 0), tokenizer.isControl(token), List.of()));
            return;
        }
        logprobs.measure(logits, alternatives);
        TopLogits top = logprobs.mostLikely();
        generation.listener.onEvent(new TokenEvent.Token(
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
                    && generation.tokens.size() == generation.request.prompt().size()) {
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
        long now = System.nanoTime();
        roster.remove(generation);
        generation.listener.onEvent(new TokenEvent.Finished(
                reason,
                Duration.ofNanos(generation.answering ? generation.firstTokenAt - generation.startedAt : 0),
                Duration.ofNanos(generation.answering ? now - generation.firstTokenAt : 0),
                generation.draftedTokens,
                generation.acceptedDraftTokens,
                peakMemoryBytes));
    }

    private void fail(Generation generation, CaravanException failure) {
        roster.remove(generation);
        generation.listener.onFailure(failure);
    }
}
