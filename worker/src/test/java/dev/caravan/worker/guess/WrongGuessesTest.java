package dev.caravan.worker.guess;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import dev.caravan.shared.generation.Grammar;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.split.StateSnapshots;
import dev.caravan.worker.cache.TokenList;
import dev.caravan.worker.driver.Scheduler;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.shard.RingInProcess;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Collections;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.function.Function;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.assertj.core.api.InstanceOfAssertFactories;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;

/** The real scheduler on real shards: wherever a guess is wrong, the answer is the one that the uncut model gives. */
class WrongGuessesTest {
    private static final int TOKENS = 24;

    @TempDir
    Path folder;

    static Stream<Arguments> splits() {
        return Stream.of(
                Arguments.of("llama", List.of(0, 3, 6, 9, 12)),
                Arguments.of("gpt-oss", List.of(0, 4, 8, 12)),
                Arguments.of("qwen35", List.of(0, 4, 8, 12)),
                Arguments.of("qwen35", List.of(0, 12)),
                Arguments.of("mamba2", List.of(0, 6, 12)),
                Arguments.of("deepseek4", List.of(0, 6, 12)));
    }

    private static List<Integer> whole(TokenRequest request, Answers.Collected answer) {
        return Stream.concat(request.prompt().stream(), answer.ids().stream()).toList();
    }

    @ParameterizedTest
    @MethodSource("splits")
    void aMissInAnyPositionChangesNothing(String architecture, List<Integer> bounds) throws IOException {
        try (GuessingRig rig = new GuessingRig(TinyModels.writeForProof(folder, architecture, 12), bounds, false)) {
            TokenRequest request =
                    GuessingRig.request(new Random(1).ints(20, 5, 320).boxed().toList(), TOKENS, 1, null);
            Answers.Collected plain = rig.plainAnswer(request);
            for (int place = 0; place < TOKENS; place++) {
                int wrong = request.prompt().size() + place;
                Answers.Collected got = Answers.of(
                        rig.scheduler(
                                place,
                                place % 2 == 0 && bounds.size() > 2 ? 1 : 0.05,
                                new Oracle(_ -> whole(request, plain), index -> index == wrong, 0.9)),
                        request);
                assertThat(got.ids()).as("a miss at %d", place).isEqualTo(plain.ids());
                assertThat(got.finished.acceptedDraftTokens()).isGreaterThan(TOKENS / 3);
                IntStream.range(0, TOKENS)
                        .forEach(at -> assertThat(got.tokens.get(at).logprob())
                                .isCloseTo(plain.tokens.get(at).logprob(), within(0.02f)));
            }
            assertThat(rig.ring.mostInFlight).isGreaterThanOrEqualTo(bounds.size() - 1);
            assertThat(rig.ring.skipped > 0).isEqualTo(bounds.size() > 2);
        }
    }

    /** Seeded: streams that share a start, a grammar that ends an answer in mid-guess, and next turns from the cache. */
    @ParameterizedTest
    @MethodSource("splits")
    void randomMissesBesideOtherStreamsLeaveATrueCache(String architecture, List<Integer> bounds) throws IOException {
        leavesATrueCache(new GuessingRig(TinyModels.writeForProof(folder, architecture, 12), bounds, false), bounds);
    }

    @Test
    void soDoMissesThatSnapshotsUndo() throws IOException {
        leavesATrueCache(
                GuessingRig.withSnapshots(TinyModels.writeForProof(folder, "qwen35", 12), 3, false), List.of(0, 12));
    }

    static List<String> withSnapshots() {
        return StateSnapshots.ARCHITECTURES;
    }

    /** The answer ends at a miss, so the next turns start from a sequence that has been cut back and has not run since. */
    @ParameterizedTest
    @MethodSource("withSnapshots")
    void withSnapshotsAMissRunsNoTokenAgain(String architecture) throws IOException {
        try (GuessingRig rig =
                GuessingRig.withSnapshots(TinyModels.writeForProof(folder, architecture, 12), 3, false)) {
            List<Integer> prompt = new Random(1).ints(20, 5, 320).boxed().toList();
            TokenRequest request = GuessingRig.request(prompt, 99, 1, new Grammar("root ::= [a-z ]{80}"));
            List<Integer> text = whole(request, rig.plainAnswer(request));
            Scheduler scheduler = rig.scheduler(1, 0.05, new Oracle(_ -> text, index -> index % 5 == 0, 0.5));
            Answers.Collected answer = Answers.of(scheduler, request);

            rig.assertScoresAsUncut(request, answer);
            Tally.Guessed guessed = answer.tally.ofAllSources();
            assertThat(guessed.drafted()).isGreaterThan(guessed.accepted() + 2);
            assertThat(rig.ring.rowsSent)
                    .isEqualTo(whole(request, answer).size() + guessed.drafted() - guessed.accepted());

            List<TokenRequest> next = IntStream.of(9, 10)
                    .mapToObj(token -> GuessingRig.request(
                            Stream.concat(whole(request, answer).stream(), Stream.of(token))
                                    .toList(),
                            4,
                            1,
                            null))
                    .toList();
            List<Answers.Collected> turns = Answers.of(scheduler, next);
            for (int at = 0; at < next.size(); at++) {
                assertThat(turns.get(at).cached).isGreaterThan(prompt.size());
                rig.assertScoresAsUncut(next.get(at), turns.get(at));
            }
        }
    }

    private static void leavesATrueCache(GuessingRig rig, List<Integer> bounds) throws IOException {
        try (rig) {
            for (int seed = 0; seed < 4; seed++) {
                Random random = new Random(seed);
                List<Integer> start =
                        random.ints(seed == 3 ? 260 : 40, 5, 320).boxed().toList();
                Map<TokenRequest, List<Integer>> texts = new LinkedHashMap<>();
                for (int stream = 0; stream <= seed % 3; stream++) {
                    TokenRequest request = GuessingRig.request(
                            Stream.concat(start.stream(), Stream.of(10 + stream))
                                    .toList(),
                            40,
                            random.nextLong(),
                            stream == 1 ? new Grammar("root ::= [a-z ]{30}") : null);
                    texts.put(request, whole(request, rig.plainAnswer(request)));
                }
                Function<TokenList, List<Integer>> textOf = tokens -> Collections.max(
                        texts.values(),
                        Comparator.comparingInt(text -> TokenList.of(text).commonPrefix(tokens)));
                double rowCost = seed % 2 == 0 && bounds.size() > 2 ? 1 : 0.05;
                Scheduler scheduler =
                        rig.scheduler(seed, rowCost, new Oracle(textOf, _ -> random.nextInt(4) == 0, 0.85));
                List<TokenRequest> requests = List.copyOf(texts.keySet());
                List<Answers.Collected> answers = Answers.of(scheduler, requests);
                // With the long start, this one drives the first out of the pool.
                Answers.of(
                        scheduler,
                        GuessingRig.request(
                                random.ints(start.size(), 5, 320).boxed().toList(), 2, 0, null));
                for (int at = 0; at < requests.size(); at++) {
                    rig.assertScoresAsUncut(requests.get(at), answers.get(at));
                    TokenRequest next = GuessingRig.request(
                            Stream.concat(whole(requests.get(at), answers.get(at)).stream(), Stream.of(9))
                                    .toList(),
                            8,
                            seed,
                            null);
                    Answers.Collected turn = Answers.of(scheduler, next);
                    rig.assertScoresAsUncut(next, turn);
                    assertThat(turn.cached).isGreaterThanOrEqualTo(start.size());
                }
                // With dear rows and a stream for each stage, no guess would pay.
                if (rowCost < 1 || requests.size() == 1) {
                    assertThat(answers.getFirst().finished.acceptedDraftTokens())
                            .isPositive();
                }
            }
        }
    }

    /** A model is its own best draft, if its cache is kept in step and it is given the same noise. */
    @ParameterizedTest
    @ValueSource(strings = {"llama", "gpt-oss", "qwen35"})
    void aCopyOfTheModelGuessesItsWarmTokens(String architecture) throws IOException {
        Path model = TinyModels.writeForProof(folder, architecture, 12);
        try (GuessingRig rig = new GuessingRig(model, List.of(0, 4, 8, 12), false);
                RingInProcess copy = GuessingRig.ringOf(model, List.of(0, 12), false)) {
            DraftSource draft = new DraftSource(copy.driver(), GuessingRig.OPTIONS, rig.tokenizer.size());
            Random random = new Random(5);
            Scheduler scheduler = rig.scheduler(5, 1, answer -> spoiled(draft.open(answer), random));
            List<Integer> text = random.ints(100, 5, 320).boxed().toList();
            for (int turn = 0; turn < 2; turn++) {
                TokenRequest request = GuessingRig.request(text, 60, turn, null);
                Answers.Collected answer = Answers.of(scheduler, request);
                rig.assertScoresAsUncut(request, answer);
                assertThat(answer.finished.acceptedDraftTokens()).isBetween(38, 57);
                text = whole(request, answer);
            }
            var checkpoints = assertThat(draft).extracting("shard.cache.saved.held", InstanceOfAssertFactories.MAP);
            checkpoints.matches(
                    held -> held.isEmpty() == architecture.equals("llama"), "has checkpoints if the model needs them");
            draft.close();
            checkpoints.isEmpty();
        }
    }

    /** It takes no time, and one guess in ten is replaced. */
    private static Guesser spoiled(Guesser guesser, Random random) {
        return new Guesser() {
            @Override
            public double confidence() {
                return 0.8;
            }

            @Override
            public boolean catchUp(int tokens) {
                return guesser.catchUp(tokens);
            }

            @Override
            public int next() {
                int token = guesser.next();
                return random.nextInt(10) == 0 ? 7 : token;
            }

            @Override
            public boolean prepare() {
                return guesser.prepare();
            }

            @Override
            public void onToken() {
                guesser.onToken();
            }

            @Override
            public void close() {
                guesser.close();
            }
        };
    }
}
