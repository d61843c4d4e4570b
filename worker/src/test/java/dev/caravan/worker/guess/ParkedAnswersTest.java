package dev.caravan.worker.guess;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Caching;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.driver.Scheduler;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.Stream;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Real shards: a conversation that has been parked in pieces goes on as if its whole text had just been read. */
class ParkedAnswersTest {
    @TempDir
    Path folder;

    @ParameterizedTest
    @CsvSource({"llama, 4", "gemma3, 6", "qwen35, 4", "mamba, 6", "deepseek4, 6"})
    void moreConversationsThanSequencesTakeTurns(String architecture, int cut) throws IOException {
        Random random = new Random(7);
        List<Integer> system = random.ints(60, 5, 320).boxed().toList();
        Caching caching = new Caching(CacheScope.SHARED, List.of(system.size()));
        List<List<Integer>> texts = new ArrayList<>(Collections.nCopies(6, system));
        try (GuessingRig rig =
                new GuessingRig(TinyModels.writeForProof(folder, architecture, 12), List.of(0, cut, 12), false)) {
            Scheduler scheduler = rig.scheduler(1, 1, GuessSource.NGRAMS, 1 << 16);
            for (int turn = 0; turn < 2 * texts.size(); turn++) {
                List<Integer> earlier = texts.get(turn % texts.size());
                TokenRequest request = GuessingRig.request(
                        Stream.concat(earlier.stream(), random.ints(40, 5, 320).boxed())
                                .toList(),
                        4,
                        turn,
                        null);

                Answers.Collected answer = Answers.of(scheduler, request.with(caching));

                assertThat(answer.cached).isGreaterThanOrEqualTo(turn == 0 ? 0 : earlier.size() - 1);
                if (turn >= texts.size()) {
                    rig.assertScoresAsUncut(request, answer);
                }
                texts.set(
                        turn % texts.size(),
                        Stream.concat(request.prompt().stream(), answer.ids().stream())
                                .toList());
            }
        }
    }
}
