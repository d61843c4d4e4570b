package dev.caravan.worker.probe;

import static org.assertj.core.api.Assertions.assertThat;

import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class JobSizesTest {
    @Property(seed = "1101", tries = 200)
    void aJobGrowsUntilItFillsAnyDevice(@ForAll @IntRange(min = 6, max = 12) int powerOfTen) {
        double bytesPerSecond = Math.pow(10, powerOfTen);
        long size = JobSizes.filling(1000, Long.MAX_VALUE, bytes -> 150e-6 + (double) bytes / bytesPerSecond);

        assertThat(150e-6 + (double) size / bytesPerSecond).isBetween(JobSizes.FULL_SECONDS, 2 * JobSizes.FULL_SECONDS);
        assertThat(JobSizes.filling(1000, 2000, _ -> 1e-6)).isEqualTo(2000);
    }

    /** A step takes the time to read the weights once, which is that of so many rows, and then its rows' own. */
    @ParameterizedTest
    @CsvSource({"1, 8", "12, 64", "60, 256", "2000, 512"})
    void aFasterDeviceNeedsMoreRows(double rowsPerRead, int efficient) {
        assertThat(JobSizes.efficientRows(rows -> rows / (rowsPerRead + rows))).isEqualTo(efficient);
    }
}
