package dev.caravan.worker.encoder;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.proto.encoder.EncoderSetup;
import dev.caravan.worker.llama.NativeCall;
import dev.caravan.worker.llama.NativeStruct;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.stream.LongStream;
import java.util.stream.Stream;

/** One of the GPUs that the encoder's own ggml has. */
record EncoderGpu(MemorySegment pointer, String busId, String name, String description) {
    private static final List<Integer> GPU_TYPES = List.of(1, 2);

    static List<EncoderGpu> allOf(EncoderLibrary library) {
        return LongStream.range(0, (long) library.call(JAVA_LONG, "ggml_backend_dev_count"))
                .mapToObj(index -> library.pointer("ggml_backend_dev_get", index))
                .filter(device -> GPU_TYPES.contains((int) library.call(JAVA_INT, "ggml_backend_dev_type", device)))
                .map(device -> {
                    MemorySegment properties = Arena.ofAuto().allocate(EncoderLibrary.ANY_STRUCT);
                    library.run("ggml_backend_dev_get_props", device, properties);
                    return new EncoderGpu(
                            device,
                            text(properties, "device_id"),
                            text(properties, "name"),
                            text(properties, "description"));
                })
                .toList();
    }

    /** The one that the runner uses. With none, the CPU must do: another GPU may have been kept for other work. */
    static Optional<EncoderGpu> matching(EncoderSetup setup, List<EncoderGpu> gpus) {
        List<EncoderGpu> possible = gpus.stream()
                .filter(gpu -> gpu.busId.isEmpty()
                        || setup.getGpuBusId().isEmpty()
                        || gpu.busId.equalsIgnoreCase(setup.getGpuBusId()))
                .toList();
        return Stream.<Predicate<EncoderGpu>>of(
                        gpu -> !gpu.busId.isEmpty() && !setup.getGpuBusId().isEmpty(),
                        gpu -> gpu.name.equals(setup.getGpuName()),
                        gpu -> gpu.description.equals(setup.getGpuDescription()))
                .flatMap(test -> possible.stream().filter(test))
                .findFirst();
    }

    private static String text(MemorySegment properties, String field) {
        return NativeCall.text(NativeStruct.DEVICE_PROPERTIES.get(properties, field));
    }
}
