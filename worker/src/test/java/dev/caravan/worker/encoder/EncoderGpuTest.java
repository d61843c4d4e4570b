package dev.caravan.worker.encoder;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.proto.encoder.EncoderSetup;
import java.lang.foreign.MemorySegment;
import java.util.List;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class EncoderGpuTest {
    private static final List<EncoderGpu> GPUS = List.of(
            new EncoderGpu(MemorySegment.NULL, "0000:0a:00.0", "Vulkan0", "RTX 3090"),
            new EncoderGpu(MemorySegment.NULL, "0000:0b:00.0", "Vulkan1", "RTX 3090"),
            new EncoderGpu(MemorySegment.NULL, "", "Vulkan2", "Arc"));

    @ParameterizedTest
    @CsvSource({
        "0000:0B:00.0, CUDA0, RTX 3090, Vulkan1",
        "'', Vulkan1, RTX 3090, Vulkan1",
        "'', SYCL0, Arc, Vulkan2",
        "0000:0c:00.0, CUDA2, RTX 3090, CPU"
    })
    void itIsTheRunnersGpuOrNone(String busId, String name, String description, String chosen) {
        EncoderSetup setup = EncoderSetup.newBuilder()
                .setGpuBusId(busId)
                .setGpuName(name)
                .setGpuDescription(description)
                .build();

        assertThat(EncoderGpu.matching(setup, GPUS).map(EncoderGpu::name).orElse("CPU"))
                .isEqualTo(chosen);
    }
}
