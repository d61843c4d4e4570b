package dev.caravan.worker.telemetry;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.build.Build;
import dev.caravan.worker.ChildCache;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

@ExtendWith(ChildCache.class)
class HardwareProbeTest {
    private static final long GIB = 1L << 30;

    @Test
    void provesOnceAndReplacesATimingFromABusyMachine(@TempDir Path home) throws IOException {
        Path file = Files.writeString(home.resolve("hardware.json"), "{\"version\": 1, torn");
        Machine machine = new Machine();

        HardwareProbe.Result first = HardwareProbe.probe(file, machine, new HardwareProbe.Choices(0, 0, List.of()));
        assertThat(first.threads()).isBetween(1, Runtime.getRuntime().availableProcessors());
        assertThat(first.hardware().refusedShardings()).isEmpty();
        assertThat(first.hardware().warnings()).isEmpty();
        assertThat(first.hardware().promptBytesPerSecond()).isPositive().isFinite();
        assertThat(first.hardware().kernels().costs()).containsKey("Q6_K");
        assertThat(Files.readString(file)).contains("\"proved\" : true");
        assertThat(machine.ramAvailable()).isBetween(1L, machine.ramTotal());

        withRate(file, 1e15);
        HardwareProbe.Result remembered =
                HardwareProbe.probe(file, machine, new HardwareProbe.Choices(0, GIB, List.of()));
        assertThat(remembered.hardware().decodeBytesPerSecond()).isEqualTo(1e15);
        assertThat(remembered.hardware().usableMemoryBytes()).isEqualTo(GIB);

        Lessons lessons = new Lessons(home.resolve("speeds.json"), remembered);
        assertThat(HardwareProbe.timeAgain(remembered, 1e15)).isEmpty();
        HardwareProbe.timeAgain(remembered, 1).ifPresent(lessons::startOver);
        assertThat(lessons.achieved(_ -> Optional.empty())
                        .ratesOf(remembered.hardware())
                        .decode())
                .isBetween(1e6, 1e14);

        withRate(file, 1);
        assertThat(HardwareProbe.probe(file, machine, new HardwareProbe.Choices(0, 0, List.of()))
                        .hardware()
                        .decodeBytesPerSecond())
                .isGreaterThan(1e6)
                .isFinite();

        withRate(file, 1e15);
        Files.writeString(file, Files.readString(file).replace(Build.VERSION, "0.1.0+0123456789ab"));
        HardwareProbe.Result upgraded = HardwareProbe.probe(file, machine, new HardwareProbe.Choices(0, 0, List.of()));
        assertThat(upgraded.hardware().decodeBytesPerSecond())
                .as("another build's findings are not trusted")
                .isLessThan(1e14);
        assertThat(Files.readString(file)).contains("Caravan " + Build.VERSION, "\"proved\" : true");
        assertThat(upgraded.software()).as("learnt speeds outlast a build").doesNotContain(Build.VERSION);
    }

    @Test
    void aDeviceThatIsNotThereIsRefusedWithThoseThatAre(@TempDir Path home) {
        assertThatThrownBy(() -> HardwareProbe.probe(
                        home.resolve("hardware.json"),
                        new Machine(),
                        new HardwareProbe.Choices(1, 0, List.of("cuda7"))))
                .hasMessageContaining("There is no device 'cuda7'. This machine has CPU (");
    }

    private static void withRate(Path file, double rate) throws IOException {
        Files.writeString(file, Files.readString(file).replaceFirst("(\"decodeBytesPerSecond\" : )[^,]+", "$1" + rate));
    }
}
