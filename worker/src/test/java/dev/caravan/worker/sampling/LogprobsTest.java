package dev.caravan.worker.sampling;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import java.util.Random;
import java.util.stream.IntStream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;

class LogprobsTest {
    @Property(tries = 50, seed = "22")
    void theyAreAsExactAsAFloat(@ForAll long seed) {
        Random random = new Random(seed);
        double spread = Math.exp(random.nextDouble(-2, 3));
        float[] logits = new float[random.nextInt(1, 20_000)];
        for (int id = 0; id < logits.length; id++) {
            logits[id] = id > 0 && random.nextInt(50) == 0
                    ? Float.NEGATIVE_INFINITY
                    : (float) (spread * random.nextGaussian());
        }
        double logTotal = Math.log(IntStream.range(0, logits.length)
                .mapToDouble(id -> Math.exp(logits[id]))
                .sum());

        Logprobs logprobs = new Logprobs();
        logprobs.measure(logits, 1);
        float best = logits[logprobs.mostLikely().id(0)];
        assertThat((double) logprobs.of(best)).isCloseTo(best - logTotal, within(1e-6));
    }
}
