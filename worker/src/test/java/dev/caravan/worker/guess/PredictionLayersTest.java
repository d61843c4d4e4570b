package dev.caravan.worker.guess;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.split.PredictionLayers;
import dev.caravan.worker.compute.PredictionHead;
import dev.caravan.worker.compute.SequencePieces;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.compute.Step;
import dev.caravan.worker.driver.Scheduler;
import dev.caravan.worker.proof.Reference;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.shard.Order;
import dev.caravan.worker.shard.RingInProcess;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Random prediction layers cannot guess well, but they must give the same logits however the model is cut. */
class PredictionLayersTest {
    @TempDir
    Path folder;

    static List<String> architectures() {
        return PredictionLayers.ARCHITECTURES;
    }

    private Path model(String architecture) throws IOException {
        return PredictingModels.write(folder, architecture);
    }

    private static List<Integer> twoStages(Path model) throws IOException {
        List<Integer> cuts = ModelCards.limits(Gguf.open(model)).pipeline().cuts();
        return List.of(0, cuts.get(cuts.size() / 2), 12);
    }

    /** Two chained guesses for each of the first three sequences, whose steps were uneven. */
    private static float[] guesses(PredictionHead head, List<Step> steps) {
        int size = head.vocabularySize();
        float[] logits = new float[6 * size];
        for (int sequence = 0; sequence < 3; sequence++) {
            int wanted = sequence;
            int length = (int) steps.stream()
                    .mapToLong(step -> IntStream.range(0, step.size())
                            .filter(row -> step.sequence(row) == wanted)
                            .count())
                    .sum();
            for (int ahead = 0; ahead < 2; ahead++) {
                assertThat(head.predict(
                                sequence,
                                9,
                                length + ahead,
                                ahead > 0,
                                MemorySegment.ofArray(logits).asSlice((2L * sequence + ahead) * size * Float.BYTES)))
                        .isTrue();
            }
        }
        return logits;
    }

    private static float[] guessesOfStages(Path model, List<Integer> bounds, List<Step> steps) throws IOException {
        try (RingInProcess ring = GuessingRig.ringOf(model, bounds, true)) {
            for (Step step : steps) {
                Order order = new Order(64);
                IntStream.range(0, step.size())
                        .forEach(row ->
                                order.addRow(step.token(row), step.position(row), step.sequence(row), Order.NO_LOGITS));
                ring.submit(order);
                assertThat(IntStream.range(0, 100).anyMatch(_ -> ring.finish(order)))
                        .isTrue();
            }
            return guesses(ring.driver().predictionHead().orElseThrow(), steps);
        }
    }

    private static List<Step> rowByRow() {
        List<Step> single = new ArrayList<>();
        for (Step step : SplitRun.steps()) {
            for (int row = 0; row < step.size(); row++) {
                single.add(new Step(1));
                single.getLast().add(step.token(row), step.position(row), step.sequence(row), false);
            }
        }
        return single;
    }

    @ParameterizedTest
    @MethodSource("architectures")
    void theLastStageAndTheFirstRankGuessAsTheWholeModelDoes(String architecture) throws IOException {
        Path model = model(architecture);
        Reference whole = Reference.of(model, folder, file -> guessesOfStages(file, List.of(0, 12), rowByRow()))
                .inOtherBatches(file -> guessesOfStages(file, List.of(0, 12), SplitRun.steps()));
        whole.assertMatches(architecture + " stages", guessesOfStages(model, twoStages(model), SplitRun.steps()));
        ModelCard card = ModelCards.describe(new ModelId("m"), "", Gguf.open(model));
        assertThat(card.costs().extras().prediction().weightBytes()).isPositive();
        if (card.splitLimits().tensor().refusal() == null
                && card.costs().extras().predictsOnRanks()) {
            List<ShardSpec> ranks = new ArrayList<>();
            for (Shard rank : TinyModels.ranks(List.of(1, 1))) {
                ranks.add(TinyModels.cut(model, rank, folder).with(GuessingRig.OPTIONS, true));
            }
            List<float[]> guessed = new ArrayList<>();
            SplitRun.afterRanks(
                    ranks,
                    SplitRun.steps(),
                    rank -> rank.predictionHead().ifPresent(head -> guessed.add(guesses(head, SplitRun.steps()))));
            assertThat(guessed).hasSize(1);
            whole.assertMatches(architecture + " ranks", guessed.getFirst());
        }
    }

    @ParameterizedTest
    @CsvSource({"qwen35, 0", "qwen35, 3", "qwen35, 1", "deepseek4, 0", "step35, 0"})
    void theirGuessesChangeNoAnswer(String architecture, int snapshots) throws IOException {
        Path model = model(architecture);
        try (GuessingRig rig = snapshots > 0
                ? GuessingRig.withSnapshots(model, snapshots, true)
                : new GuessingRig(model, twoStages(model), true)) {
            Scheduler scheduler = rig.scheduler(
                    1,
                    0.05,
                    new PredictionSource(rig.ring.driver().predictionHead().orElseThrow()));
            List<Integer> start = new Random(2).ints(270, 5, 320).boxed().toList();
            int guessed = 0;
            // The third comes back from where the second made it wait.
            for (List<Integer> prompt : List.of(start, start.reversed(), start)) {
                TokenRequest request = GuessingRig.request(prompt, 12, 3, null);
                Answers.Collected answer = Answers.of(scheduler, request);
                rig.assertScoresAsUncut(request, answer);
                guessed += answer.finished.draftedTokens();
            }
            assertThat(guessed).isPositive();
        }
    }

    @ParameterizedTest
    @ValueSource(strings = {"qwen35", "deepseek2"})
    void theirCellsTravelWithTheModelsPieces(String architecture) throws IOException {
        try (RingInProcess ring = GuessingRig.ringOf(model(architecture), List.of(0, 12), true);
                Arena arena = Arena.ofConfined()) {
            Order order = new Order(64);
            IntStream.range(0, 30).forEach(position -> order.addRow(5 + position, position, 0, Order.NO_LOGITS));
            ring.submit(order);
            ring.finish(order);
            SequencePieces pieces = ring.driver().memory().pieces();
            MemorySegment piece = pieces.save(0, 10, 30, arena);
            pieces.share(0, 1, 10);
            assertThat(pieces.load(1, 10, 30, piece)).isTrue();

            PredictionHead head = ring.driver().predictionHead().orElseThrow();
            ring.driver().memory().copy(0, 2);
            List<float[]> guesses = Stream.of(1, 2)
                    .map(sequence -> {
                        float[] logits = new float[head.vocabularySize()];
                        // As a chained guess it takes no hidden row from the model, which a piece does not carry.
                        assertThat(head.predict(sequence, 9, 30, true, MemorySegment.ofArray(logits)))
                                .isTrue();
                        return logits;
                    })
                    .toList();
            assertThat(guesses.getFirst()).containsExactly(guesses.getLast(), within(0.02f));
        }
    }

    @Test
    void aFileThatOnlyAnnouncesThemHasNone() throws IOException {
        Path model = TinyModels.write(
                folder, "glm4moe", 12, header -> header.set("block_count", 13).set("nextn_predict_layers", 1));
        assertThat(PredictionLayers.count(Gguf.open(model))).isZero();
    }
}
