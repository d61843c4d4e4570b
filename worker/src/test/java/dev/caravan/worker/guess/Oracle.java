package dev.caravan.worker.guess;

import dev.caravan.worker.cache.TokenList;
import java.util.List;
import java.util.function.Function;
import java.util.function.IntPredicate;

/** Knows the right answers, and is wrong where a rule says so. It claims the same confidence throughout. */
record Oracle(Function<TokenList, List<Integer>> wholeTextOf, IntPredicate missesAt, double claimed)
        implements GuessSource {
    @Override
    public Guesser open(Answering answer) {
        List<Integer> text = wholeTextOf.apply(answer.tokens());
        return new Guesser() {
            @Override
            public double confidence() {
                return claimed;
            }

            @Override
            public int next() {
                int index = answer.slot().length();
                int right = text.get(Math.min(index, text.size() - 1));
                return missesAt.test(index) ? 5 + (right - 4) % 300 : right;
            }

            @Override
            public void onToken() {}
        };
    }
}
