package dev.caravan.worker.probe;

import com.google.common.collect.Iterables;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.state.KernelSpeeds;
import dev.caravan.shared.telemetry.Achieved;
import dev.caravan.worker.llama.Device;
import java.lang.foreign.Arena;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.ToDoubleFunction;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import oshi.hardware.CentralProcessor;
import oshi.hardware.HardwareAbstractionLayer;

/** The work of the probe process. */
public final class Probe {
    /** Timings of a type that takes longer than this to try are left out, the rarest types first. */
    private static final Duration TYPES_BUDGET = Duration.ofSeconds(3);

    private static final List<GgmlType> COMMONEST_FIRST = Stream.of(
                    "Q6_K Q8_0 Q4_0 Q5_K MXFP4 F16 Q4_1 Q5_0 Q3_K IQ4_XS IQ4_NL Q2_K BF16 F32 Q5_1 IQ3_XXS IQ3_S IQ2_XXS IQ2_XS IQ2_S IQ1_S IQ1_M NVFP4"
                            .split(" ", -1))
            .map(GgmlType::valueOf)
            .toList();

    /**
     * What to look at.
     *
     * @param threads 0 for the machine's performance cores
     * @param knownIdentity of the survey that there are timings for already, or empty
     * @param knownRate their decoding rate
     */
    public record Order(int threads, List<String> devices, String knownIdentity, double knownRate) {}

    /**
     * What was found.
     *
     * @param timings null if the known ones still hold
     * @param refusal why the order cannot be followed; there is nothing else then
     */
    public record Findings(
            @Nullable Survey survey,
            @Nullable Timings timings,
            @Nullable String refusal) {}

    private final Ggml ggml = new Ggml(Arena.global());
    private final int threads;

    private Probe(int threads) {
        this.threads = threads;
    }

    public static Findings run(Order order, HardwareAbstractionLayer hardware) {
        List<Device> devices;
        try {
            devices = Device.choose(order.devices);
        } catch (CaravanException e) {
            return new Findings(null, null, e.getMessage());
        }
        Probe probe = new Probe(order.threads > 0 ? order.threads : performanceCores(hardware.getProcessor()));
        List<String> problems = new ArrayList<>(order.devices.isEmpty() ? Device.backEndProblems() : List.of());
        List<KernelTimer> timers = probe.timersOn(devices);
        int unable = Iterables.indexOf(timers, timer -> !timer.supports(GgmlType.Q4_K));
        if (unable >= 0) {
            String problem =
                    "llama.cpp cannot multiply matrices on %s (%s). On a Mac that takes SIMD-group reduction, which a virtual machine's GPU lacks."
                            .formatted(
                                    devices.get(unable).name(),
                                    devices.get(unable).description());
            if (!order.devices.isEmpty()) {
                return new Findings(null, null, problem);
            }
            problems.add(problem);
            devices = Device.choose(List.of(Device.CPU_NAME));
            timers = probe.timersOn(devices);
        }
        if (order.devices.isEmpty() && problems.isEmpty() && !devices.getFirst().isGpu()) {
            UnusedGpu.in(Path.of("/"), System.getProperty("os.arch")).ifPresent(problems::add);
        }
        Survey survey = new Survey(
                hardware.getComputerSystem().getModel(),
                devices.stream()
                        .map(device -> new Survey.Part(
                                device.name(),
                                device.description(),
                                device.busId(),
                                device.isGpu() ? device.totalBytes() : 0,
                                device.hasOwnMemory()))
                        .toList(),
                probe.threads,
                problems);
        double decode = together(timers, timer -> timer.decodeBytesPerSecond(GgmlType.Q4_K));
        // Noise only ever slows a device down, so a much faster run shows that the known timings were disturbed.
        boolean known = survey.identity().equals(order.knownIdentity) && decode < Achieved.DISTURBED * order.knownRate;
        return new Findings(survey, known ? null : probe.time(timers, decode, survey.ownMemory()), null);
    }

    private List<KernelTimer> timersOn(List<Device> devices) {
        return devices.stream()
                .map(device -> new KernelTimer(ggml, device, threads))
                .toList();
    }

    private Timings time(List<KernelTimer> timers, double decode, boolean ownMemory) {
        int rows = timers.stream().mapToInt(KernelTimer::efficientRows).max().orElseThrow();
        double prompt = together(timers, timer -> timer.promptBytesPerSecond(GgmlType.Q4_K, rows));
        Map<String, KernelSpeeds.Cost> costs = new TreeMap<>();
        KernelTimer first = timers.getFirst();
        double firstDecode = timers.size() == 1 ? decode : first.decodeBytesPerSecond(GgmlType.Q4_K);
        double firstPrompt = timers.size() == 1 ? prompt : first.promptBytesPerSecond(GgmlType.Q4_K, rows);
        long begin = System.nanoTime();
        for (GgmlType type : COMMONEST_FIRST) {
            if (System.nanoTime() - begin < TYPES_BUDGET.toNanos() && first.supports(type)) {
                costs.put(
                        type.name(),
                        new KernelSpeeds.Cost(
                                firstDecode / first.decodeBytesPerSecond(type),
                                firstPrompt / first.promptBytesPerSecond(type, rows)));
            }
        }
        double hostRate = ownMemory
                ? new KernelTimer(ggml, Device.choose(List.of(Device.CPU_NAME)).getFirst(), threads)
                        .decodeBytesPerSecond(GgmlType.Q4_K)
                : 0;
        double stop =
                timers.stream().mapToDouble(KernelTimer::stopSeconds).average().orElseThrow();
        return new Timings(decode, prompt, new KernelSpeeds(costs, stop, rows, hostRate));
    }

    /** A token passes through a node's GPUs in turn, and each has layers in proportion to its memory. */
    private static double together(List<KernelTimer> timers, ToDoubleFunction<KernelTimer> rate) {
        double memory = timers.stream().mapToDouble(KernelTimer::memoryBytes).sum();
        return memory
                / timers.stream()
                        .mapToDouble(timer -> timer.memoryBytes() / rate.applyAsDouble(timer))
                        .sum();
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
