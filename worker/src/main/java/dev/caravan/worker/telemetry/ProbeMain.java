package dev.caravan.worker.telemetry;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.worker.llama.NativeExit;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.Collections;
import java.util.List;
import java.util.stream.IntStream;
import oshi.hardware.CentralProcessor;
import oshi.hardware.HardwareAbstractionLayer;

/** The probe process. It takes a thread count, or 0 to choose one, and prints a {@link Measurement} as JSON. */
public final class ProbeMain {
    // enum ggml_backend_dev_type
    private static final int CPU = 0;
    private static final int GPU = 1;
    private static final int INTEGRATED_GPU = 2;

    private ProbeMain() {}

    public static void main(String[] arguments) throws IOException {
        NativeExit.after(() ->
                System.out.println(HardwareProbe.JSON.writeValueAsString(measure(Integer.parseInt(arguments[0])))));
    }

    private static Measurement measure(int requestedThreads) {
        Arena arena = Arena.global();
        Ggml ggml = new Ggml(arena);
        HardwareAbstractionLayer hardware = Machine.hardware();
        int threads = requestedThreads > 0 ? requestedThreads : performanceCores(hardware.getProcessor());

        MemorySegment device = IntStream.of(GPU, INTEGRATED_GPU, CPU)
                .mapToObj(type -> ggml.pointer("ggml_backend_dev_by_type", type))
                .filter(found -> found.address() != 0)
                .findFirst()
                .orElseThrow(() -> new IllegalStateException("No back end could be loaded for this processor"));
        int type = ggml.integer("ggml_backend_dev_type", device);
        String name = ggml.text("ggml_backend_dev_name", device);
        String description = ggml.text("ggml_backend_dev_description", device);
        MemorySegment total = arena.allocate(JAVA_LONG);
        ggml.run("ggml_backend_dev_memory", device, arena.allocate(JAVA_LONG), total);
        // Metal calls Apple silicon a GPU, though it works in the machine's own memory.
        boolean ownMemory = type == GPU && !description.startsWith("Apple");

        KernelTimer timer = new KernelTimer(ggml, device, threads);
        return new Measurement(
                hardware.getComputerSystem().getModel(),
                description,
                name,
                type == CPU ? 0 : total.get(JAVA_LONG, 0),
                ownMemory,
                threads,
                timer.decodeBytesPerSecond(),
                timer.promptBytesPerSecond());
    }

    /** Every thread waits for the slowest, so efficiency cores and second hardware threads only slow a step down. */
    private static int performanceCores(CentralProcessor processor) {
        List<Integer> classes = processor.getPhysicalProcessors().stream()
                .map(CentralProcessor.PhysicalProcessor::getEfficiency)
                .toList();
        int cores = classes.isEmpty() ? 1 : Collections.frequency(classes, Collections.max(classes));
        return Math.clamp(cores, 1, Runtime.getRuntime().availableProcessors());
    }
}
