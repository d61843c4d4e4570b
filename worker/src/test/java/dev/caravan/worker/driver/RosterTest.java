package dev.caravan.worker.driver;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.driver.Generation.Phase;
import dev.caravan.worker.media.MediaReader;
import dev.caravan.worker.sampling.Sampler;
import dev.caravan.worker.shard.Order;
import java.io.IOException;
import java.util.Collections;
import java.util.List;
import org.junit.jupiter.api.Test;

class RosterTest {
    private static final int CELLS = 100;

    /** As when recurrent state went back to a mark, and there are too few cells to run all the tokens since. */
    @Test
    void aGenerationWithRowsInTheStepBeingFilledIsPreemptedOnlyFromTheNext() throws IOException {
        PrefixCache cache = new PrefixCache(2, CELLS, new Rewinding(0, true), null);
        Roster roster = new Roster(
                cache, new DriverSettings(CELLS, 2, false, ChunkSizes.CPU), ModelledDriver.TOKENIZER, _ -> {});
        Generation older = generation(Collections.nCopies(10, 5), cache);
        Generation younger = generation(Collections.nCopies(10, 6), cache);
        List.of(older, younger).forEach(roster::add);
        roster.admit();
        while (younger.length() <= CELLS) {
            younger.accept(7);
        }
        PlannedStep step = new PlannedStep(cache);
        for (int rows = roster.findCells(step, younger, younger.unsent(), 1); rows > 0; rows--) {
            step.addRow(younger.slot(), younger.tokens().get(younger.slot().length()), Order.NO_LOGITS);
        }
        step.closePart(younger, 0);
        assertThat(younger.awaitedSteps()).isZero();

        assertThat(roster.findCells(step, older, 10, 1)).isZero();
        assertThat(younger.phase()).isEqualTo(Phase.DECODE);

        step.clear();
        assertThat(roster.findCells(step, older, 10, 1)).isEqualTo(10);
        assertThat(younger.phase()).isEqualTo(Phase.WAITING);
    }

    private static Generation generation(List<Integer> prompt, PrefixCache cache) {
        TokenRequest request = TokenRequest.greedy("r", prompt, CELLS);
        return new Generation(
                request,
                MediaReader.NONE.locate(request),
                new Sampler(ModelledDriver.TOKENIZER, request, CELLS),
                new Guesses(cache, null),
                CELLS,
                new ModelledDriver.Asked(prompt),
                () -> {});
    }
}
