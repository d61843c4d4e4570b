package dev.caravan.worker.guess;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.driver.AnswerListener;
import dev.caravan.worker.driver.Scheduler;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Runs requests through a scheduler on the calling thread. */
final class Answers {
    private static final int MOST_TURNS = 1_000_000;

    static final class Collected implements AnswerListener {
        final List<TokenEvent.Candidate> tokens = new ArrayList<>();
        TokenEvent.Finished finished;
        int cached;
        Tally tally = Tally.NONE;

        @Override
        public void onEvent(TokenEvent event) {
            switch (event) {
                case TokenEvent.Token token -> tokens.add(token.chosen());
                case TokenEvent.Finished end -> finished = end;
                case TokenEvent.Progress progress -> cached = progress.cachedTokens();
            }
        }

        @Override
        public void onTally(Tally latest) {
            tally = latest;
        }

        @Override
        public void onFailure(CaravanException failure) {
            throw failure;
        }

        List<Integer> ids() {
            return tokens.stream().map(TokenEvent.Candidate::id).toList();
        }
    }

    private Answers() {}

    static List<Collected> of(Scheduler scheduler, List<TokenRequest> requests) {
        List<Collected> answers =
                Stream.generate(Collected::new).limit(requests.size()).toList();
        IntStream.range(0, requests.size()).forEach(at -> scheduler.generate(requests.get(at), answers.get(at)));
        for (int turn = 0; answers.stream().anyMatch(answer -> answer.finished == null); turn++) {
            if (turn == MOST_TURNS) {
                throw new AssertionError("The scheduler is stuck");
            }
            scheduler.work();
        }
        return answers;
    }

    static Collected of(Scheduler scheduler, TokenRequest request) {
        return of(scheduler, List.of(request)).getFirst();
    }
}
