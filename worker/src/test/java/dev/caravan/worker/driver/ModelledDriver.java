package dev.caravan.worker.driver;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.proto.runner.SpareMemory;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Caching;
import dev.caravan.shared.generation.Departure;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.cache.Keeping;
import dev.caravan.worker.cache.ModelledMemory;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.cache.Slot;
import dev.caravan.worker.driver.Generation.Phase;
import dev.caravan.worker.guess.Answering;
import dev.caravan.worker.guess.Guesser;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.media.MediaReader;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.function.BooleanSupplier;

/** The real scheduler and cache over a {@link ModelledRing}. It checks their invariants after every call. */
final class ModelledDriver {
    static final Tokenizer TOKENIZER = tinyTokenizer();

    private static final int MOST_CALLS = 200_000;

    /** One request, and what has come of it. */
    static final class Asked implements AnswerListener {
        final List<Integer> text;
        Generation generation;
        int cached;
        Departure departure;
        TokenEvent.Finished finished;
        Phase lastSeen = Phase.WAITING;
        Tally tally = Tally.NONE;

        Asked(List<Integer> prompt) {
            text = new ArrayList<>(prompt);
        }

        @Override
        public void onTally(Tally latest) {
            tally = latest;
        }

        boolean hasGuessesOut() {
            return generation.phase() == Phase.DECODE && generation.slot().length() > generation.length();
        }

        @Override
        public void onEvent(TokenEvent event) {
            assertThat(finished).as("an event after the end").isNull();
            switch (event) {
                case TokenEvent.Progress progress -> {
                    cached = progress.cachedTokens();
                    departure = departure == null ? progress.departure() : departure;
                }
                case TokenEvent.Finished end -> finished = end;
                case TokenEvent.Token token -> {
                    assertThat(token.chosen().id()).isEqualTo(ModelledRing.tokenAfter(text.size(), text::get));
                    text.add(token.chosen().id());
                }
            }
        }

        @Override
        public void onFailure(CaravanException failure) {
            throw failure;
        }
    }

    final List<Asked> asked = new ArrayList<>();
    int preemptions;

    final ModelledRing ring;
    final Scheduler scheduler;

    /** The owner of the nodes can change it at any time. */
    SpareMemory spare = Keeping.NO_SPARE_MEMORY;

    private final DriverSettings settings;
    private final Random random;
    private final PrefixCache cache;

    /** With no folder, it has no disk cache. */
    ModelledDriver(Rewinding kind, DriverSettings settings, int stages, Path disk, boolean inPieces, Random random)
            throws IOException {
        this.settings = settings;
        this.random = random;
        this.ring =
                new ModelledRing(kind, settings, stages, TOKENIZER.size(), disk == null ? newFolder() : disk, random);
        this.cache = new PrefixCache(
                settings.parallelSequences(),
                settings.contextLength(),
                kind,
                disk == null ? null : ring.driversDisk(),
                new Keeping(() -> spare, inPieces, true));
        this.scheduler =
                new Scheduler(settings, ring, TOKENIZER, cache, List.of(this::guesser), MediaReader.NONE, () -> {});
    }

    /** So many cells' worth, where a checkpoint takes as much as a hundred. */
    static SpareMemory spare(int cells) {
        return SpareMemory.newBuilder()
                .addShards(SpareMemory.OfShard.newBuilder()
                        .setBytes(cells)
                        .setCellBytes(1)
                        .setCheckpointBytes(100))
                .build();
    }

    static List<Integer> randomTokens(int count, Random random) {
        return random.ints(count, 5, 300).boxed().toList();
    }

    Asked ask(List<Integer> prompt, int tokens, boolean useCache) {
        return ask(prompt, tokens, useCache, Caching.SHARED);
    }

    Asked ask(List<Integer> prompt, int tokens, boolean useCache, Caching caching) {
        Asked request = new Asked(prompt);
        request.generation = scheduler.generate(
                new TokenRequest(
                        "r",
                        prompt,
                        List.of(),
                        tokens,
                        Sampling.GREEDY,
                        null,
                        true,
                        TokenRequest.NO_LOGPROBS,
                        useCache,
                        0,
                        List.of(),
                        caching),
                request);
        asked.add(request);
        return request;
    }

    void work() {
        scheduler.work();
        ModelledMemory.checkIntegrityOf(cache);
        List<Slot> taken = new ArrayList<>();
        for (Asked request : asked) {
            Generation generation = request.generation;
            Phase phase = generation.phase();
            if (phase == Phase.PREFILL || phase == Phase.DECODE) {
                checkRunning(generation);
                assertThat(taken.contains(generation.slot())).isFalse();
                taken.add(generation.slot());
            } else if (phase == Phase.WAITING) {
                assertThat(generation.awaitedSteps()).isZero();
                preemptions += request.lastSeen == Phase.WAITING ? 0 : 1;
            }
            request.lastSeen = phase;
        }
    }

    void workUntil(BooleanSupplier done) {
        for (int calls = 0; !done.getAsBoolean(); calls++) {
            assertThat(calls < MOST_CALLS).as("the scheduler makes progress").isTrue();
            work();
        }
    }

    /** Runs everything to its end, after which nothing may be held. */
    void drain() {
        workUntil(() ->
                ring.inFlight() == 0 && asked.stream().allMatch(request -> request.generation.phase() == Phase.ENDED));
        work();
        workUntil(() -> ring.inFlight() == 0);
        for (Asked request : asked) {
            TokenRequest sent = request.generation.request;
            if (!request.generation.isCancelled()) {
                assertThat(request.finished).isNotNull();
                assertThat(request.text)
                        .hasSize(Math.min(sent.prompt().size() + sent.maxTokens(), settings.contextLength()));
            }
        }
        assertThat(scheduler.forecast(List.of(5), CacheScope.SHARED).requests()).isZero();
        assertThat(cache.obtainableCells()).isEqualTo(settings.contextLength());
        assertThat(ring.marksHeld()).isZero();
    }

    /** As an idle driver does after a moment. */
    void writeIdleSlots() {
        for (int call = 0; call < 20 * settings.parallelSequences(); call++) {
            cache.spillOne();
            drain();
        }
        ring.awaitWrites();
    }

    private void checkRunning(Generation generation) {
        Slot slot = generation.slot();
        assertThat(slot.commonPrefix(generation.tokens())).isEqualTo(Math.min(slot.length(), generation.length()));
        assertThat(ModelledMemory.sharedLengthOf(slot)).isLessThanOrEqualTo(generation.length());
        assertThat(generation.awaitedSteps()).isBetween(generation.unsent() == 0 ? 1 : 0, ring.inFlight());
        assertThat(generation.phase() == Phase.DECODE).isEqualTo(generation.length() > generation.prefillLength());
    }

    /** Right three times in four. */
    private Guesser guesser(Answering answer) {
        return new Guesser() {
            @Override
            public double confidence() {
                return 0.85;
            }

            @Override
            public int next() {
                return ModelledRing.tokenAfter(answer.slot().length(), answer.slot()::token)
                        + (random.nextInt(4) == 0 ? 1 : 0);
            }

            @Override
            public void onToken() {}
        };
    }

    static Path newFolder() throws IOException {
        return Files.createTempDirectory(Path.of("target"), "modelled");
    }

    private static Tokenizer tinyTokenizer() {
        try {
            return new Tokenizer(LlamaModel.loadVocabulary(TinyModels.write(newFolder(), "llama", 1))
                    .pointer());
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }
}
