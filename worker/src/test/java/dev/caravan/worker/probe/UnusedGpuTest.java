package dev.caravan.worker.probe;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class UnusedGpuTest {
    @ParameterizedTest
    @CsvSource({"dev/nvidiactl, aarch64, no CUDA build for ARM", "usr/lib/wsl/lib/libcuda.so.1, amd64, Install CUDA 13"
    })
    void itSaysHowToUseOne(String sign, String architecture, String advice, @TempDir Path root) throws IOException {
        assertThat(UnusedGpu.in(root, architecture)).isEmpty();

        Files.createDirectories(root.resolve(sign));

        assertThat(UnusedGpu.in(root, architecture).orElseThrow()).contains("NVIDIA GPU", advice);
    }
}
