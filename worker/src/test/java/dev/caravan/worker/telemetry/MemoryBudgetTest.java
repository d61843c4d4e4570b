package dev.caravan.worker.telemetry;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.platform.Platform;
import dev.caravan.worker.probe.Survey;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class MemoryBudgetTest {
    private static final long GIB = 1L << 30;

    @AfterEach
    void forgetTheSystem() {
        System.clearProperty("caravan.os");
    }

    @ParameterizedTest
    @CsvSource({
        // GiB of the machine, each GPU and the limit
        "20, 0, 1, false, 0, 18, false",
        "20, 0, 1, false, 19, 19, false",
        "20, 0, 1, false, 64, 20, true",
        "512, 0, 1, false, 0, 504, false",
        "64, 48, 1, false, 0, 47, false",
        "64, 48, 1, false, 60, 47, true",
        "8, 20, 1, true, 0, 18, false",
        "8, 20, 2, true, 0, 36, false",
        "8, 20, 2, true, 50, 40, true"
    })
    void usableMemoryIsWhatTheDevicesCanSpare(
            long ram, long gpu, int count, boolean ownMemory, long limit, long usable, boolean warns) {
        MemoryBudget budget = budget(ram, gpu, count, ownMemory, limit);

        assertThat(budget.usableBytes()).isEqualTo(usable * GIB);
        assertThat(budget.warning() != null).isEqualTo(warns);
        assertThat(budget.pools().host().bytes() > 0).isEqualTo(ownMemory);
    }

    @Test
    void aMacSaysHowToLiftItsLimit() {
        System.setProperty("caravan.os", "Mac OS X");
        assertThat(budget(128, 96, 1, false, 110).warning())
                .contains("110.0 GiB", "95.0 GiB", "sudo sysctl iogpu.wired_limit_mb=113664");
        assertThat(budget(128, 111, 1, false, 110).warning()).isNull();
    }

    private static MemoryBudget budget(long ram, long gpu, int count, boolean ownMemory, long limit) {
        List<Survey.Part> devices = IntStream.range(0, count)
                .mapToObj(i -> new Survey.Part("D" + i, "", "", gpu * GIB, ownMemory))
                .toList();
        return MemoryBudget.of(
                new Survey("", devices, 1, List.of()), ram * GIB, ram * GIB, limit * GIB, Platform.current());
    }
}
