package dev.caravan.worker.guess;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import dev.caravan.worker.cache.TokenList;
import java.util.Random;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class SpeculationTest {
    private static NgramLookup follow(TokenList tokens, IntStream answer) {
        NgramLookup lookup = new NgramLookup();
        answer.forEach(token -> {
            tokens.add(token);
            lookup.update(tokens);
        });
        return lookup;
    }

    @Test
    void guessesTheRestOfWhatIsBeingCopied() {
        TokenList tokens = TokenList.of(IntStream.range(0, 100).boxed().toList());
        NgramLookup lookup = follow(tokens, IntStream.range(10, 40));
        assertThat(IntStream.range(0, 3).map(ahead -> lookup.guess(tokens, ahead)))
                .containsExactly(40, 41, 42);
        assertThat(new GuessBudget(1, false).choose(lookup.confidence(), 0, 1).rows())
                .isGreaterThanOrEqualTo(8);
    }

    @Test
    void aShortLoopIsGuessedPastTheEnd() {
        TokenList tokens = new TokenList();
        NgramLookup lookup = follow(tokens, IntStream.of(1, 2, 3, 1, 2));
        assertThat(IntStream.range(0, 5).map(ahead -> lookup.guess(tokens, ahead)))
                .containsExactly(3, 1, 2, 3, 1);
    }

    @Test
    void backsOffWhenMatchesPredictNothing() {
        NgramLookup lookup = follow(new TokenList(), new Random(1).ints(400, 0, 8));
        assertThat(lookup.confidence()).isPositive();
        assertThat(new GuessBudget(1, false).choose(lookup.confidence(), 0, 1).pays())
                .isFalse();
        assertThat(new GuessBudget(4, false).choose(lookup.confidence(), 0, 1).pays())
                .isFalse();
    }

    @Test
    void backsOffWhenExtraRowsCostAsMuchAsSteps() {
        GuessBudget budget = new GuessBudget(1, false);
        budget.observe(1, 1000, 1000, 0);
        assertThat(budget.choose(0.9, 0, 1).pays()).isTrue();
        IntStream.range(0, 20).forEach(_ -> budget.observe(4, 4000, 4000, 0));
        assertThat(budget.choose(0.9, 0, 1).pays()).isFalse();
    }

    @Test
    void guessesLessWhenOtherSequencesFillTheStep() {
        GuessBudget budget = new GuessBudget(1, false);
        assertThat(budget.choose(0.85, 0, 8).rows())
                .isLessThan(budget.choose(0.85, 0, 1).rows());
    }

    private static GuessBudget withDearRows(int stages) {
        GuessBudget budget = new GuessBudget(stages, false);
        budget.observe(1, 1000, 1000.0 / stages, 1000.0 / stages);
        IntStream.range(0, 30).forEach(_ -> budget.observe(2, 2000, 2000.0 / stages, 2000.0 / stages));
        return budget;
    }

    @Test
    void idleStagesPayEvenWhenRowsDoNot() {
        assertThat(withDearRows(4).choose(0.8, 0, 1)).satisfies(choice -> {
            assertThat(choice.ahead()).isTrue();
            assertThat(choice.rows()).isOne();
            assertThat(choice.gain()).isCloseTo(2.5, within(1e-6));
        });
        assertThat(withDearRows(4).choose(0.8, 0, 4).pays())
                .as("with a stream for each stage")
                .isFalse();
        assertThat(withDearRows(2).choose(0.8, 1000, 1).pays())
                .as("with a dear draft")
                .isFalse();
    }

    /** As measured for Qwen2.5-Coder 1.5B and its 0.5B draft, on stages of 22 and 6 layers. */
    @Test
    void aDearDraftRunsOnlyWhereItIsNearlyAlwaysRight() {
        GuessBudget budget = new GuessBudget(2, false);
        IntStream.range(0, 30).forEach(_ -> {
            budget.observe(1, 51, 18, 33);
            budget.observe(2, 102, 36, 66);
        });
        assertThat(budget.choose(0.7, 26, 1).pays()).isFalse();
        assertThat(budget.choose(0.95, 26, 1).gain()).isBetween(1.1, 1.2);
    }

    @Test
    void aDraftThatMissesIsTriedOnOneTokenInAHundred() {
        GuessBudget budget = withDearRows(2);
        TrackRecord track = new TrackRecord();
        int guesses = 0;
        for (int token = 0; token < 10_000; token++) {
            if (!track.isResting()) {
                track.took(150);
                track.score(false);
                guesses++;
            }
            track.onToken(budget);
        }
        assertThat(guesses).isBetween(20, 100);
    }

    @Test
    void aDearDraftThatPaysOutlivesSlowMoments() {
        GuessBudget budget = withDearRows(2);
        TrackRecord track = new TrackRecord();
        int guesses = 0;
        for (int token = 0; token < 1000; token++) {
            if (!track.isResting()) {
                // Its first timed guess is slow, and so are five in every hundred.
                track.took(token == 1 || token % 100 >= 95 ? 3000 : 350);
                track.score(token % 10 != 9);
                guesses++;
            }
            track.onToken(budget);
        }
        assertThat(guesses).isBetween(850, 990);
    }
}
