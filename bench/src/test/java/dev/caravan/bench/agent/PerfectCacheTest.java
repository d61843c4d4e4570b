package dev.caravan.bench.agent;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class PerfectCacheTest {
    @Test
    void readsOnlyWhatNoEarlierPromptBeganWithAndAlwaysTheLastToken() {
        PerfectCache cache = new PerfectCache();

        assertThat(Stream.of(
                                new int[] {1, 2, 3},
                                new int[] {9},
                                new int[] {1, 2, 4, 5},
                                new int[] {1, 2, 3, 6, 7, 8},
                                new int[] {1, 2},
                                new int[] {9})
                        .map(cache::read))
                .containsExactly(3, 1, 2, 3, 1, 1);
    }
}
