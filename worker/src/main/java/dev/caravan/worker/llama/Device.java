package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.LongStream;
import java.util.stream.Stream;

/** Something that ggml can compute on. */
public record Device(MemorySegment pointer, Kind kind, String name, String description) {
    public static final String CPU_NAME = "CPU";

    private static final NativeStruct PROPERTIES = NativeStruct.DEVICE_PROPERTIES;

    private static final Pattern GPU_BACK_END = Pattern.compile("libggml-(metal|cuda|vulkan|hip|sycl)\\.so");

    /** In the order of {@code ggml_backend_dev_type}. */
    public enum Kind {
        CPU,
        GPU,
        INTEGRATED_GPU,
        OTHER
    }

    public static List<Device> all() {
        long count = (long) LlamaLibrary.call("ggml_backend_dev_count", FunctionDescriptor.of(JAVA_LONG));
        return LongStream.range(0, count)
                .mapToObj(index -> describe((MemorySegment)
                        LlamaLibrary.call("ggml_backend_dev_get", FunctionDescriptor.of(ADDRESS, JAVA_LONG), index)))
                .filter(device -> device.kind != Kind.OTHER)
                .toList();
    }

    /** The devices of those names, in any letter case. With no names: every GPU, else the integrated ones, else the CPU. */
    public static List<Device> choose(List<String> names) {
        List<Device> all = all();
        if (names.isEmpty()) {
            return Stream.of(Kind.GPU, Kind.INTEGRATED_GPU, Kind.CPU)
                    .map(kind ->
                            all.stream().filter(device -> device.kind == kind).toList())
                    .filter(found -> !found.isEmpty())
                    .findFirst()
                    .orElseThrow(() -> LlamaLibrary.failure("No back end could be loaded for this processor"));
        }
        List<Device> chosen =
                names.stream().map(name -> named(name.strip(), all)).distinct().toList();
        if (chosen.size() > 1 && chosen.stream().anyMatch(device -> !device.isGpu())) {
            throw new CaravanException(Failure.INVALID_REQUEST, "--device takes GPUs or the CPU, not both.");
        }
        return chosen;
    }

    /** Why there is no GPU though the libraries have a back end for one. ggml's own search for them is silent. */
    public static List<String> backEndProblems() {
        if (all().stream().anyMatch(Device::isGpu)) {
            return List.of();
        }
        try (Stream<Path> files = Files.list(LlamaLibrary.folder());
                Arena arena = Arena.ofConfined()) {
            return files.filter(file -> GPU_BACK_END
                            .matcher(String.valueOf(file.getFileName()))
                            .matches())
                    .map(file -> {
                        LlamaLibrary.call(
                                "ggml_backend_load",
                                FunctionDescriptor.of(ADDRESS, ADDRESS),
                                arena.allocateFrom(file.toString()));
                        String errors = LlamaLibrary.ERRORS.drain();
                        return errors.isEmpty()
                                ? "The GPU back end %s found no device that it can use.".formatted(file.getFileName())
                                : "The GPU back end %s did not load: %s.".formatted(file.getFileName(), errors);
                    })
                    .toList();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    /** CUDA takes memory on a GPU as soon as it is asked this, so it is only for one that is to be used. */
    public long totalBytes() {
        return (long) property("memory_total");
    }

    /** All of it, where the driver does not say. */
    long freeBytes() {
        long free = (long) property("memory_free");
        return free > 0 ? free : totalBytes();
    }

    /** A GPU's place on the PCI bus, or empty. The same holds as for {@link #totalBytes}. */
    public String busId() {
        return NativeCall.text(property("device_id"));
    }

    public boolean isGpu() {
        return kind != Kind.CPU;
    }

    /** Metal calls Apple silicon a GPU, though it works in the machine's own memory. */
    public boolean hasOwnMemory() {
        return kind == Kind.GPU && !description.startsWith("Apple");
    }

    private static Device named(String name, List<Device> all) {
        return all.stream()
                .filter(device -> device.name.equalsIgnoreCase(name))
                .findFirst()
                .orElseThrow(() -> new CaravanException(
                        Failure.INVALID_REQUEST,
                        "There is no device '%s'. This machine has %s. %s"
                                .formatted(
                                        name,
                                        all.stream()
                                                .map(device -> "%s (%s)".formatted(device.name, device.description))
                                                .collect(Collectors.joining(", ")),
                                        String.join(" ", backEndProblems()))
                                .strip()));
    }

    private Object property(String field) {
        try (Arena arena = Arena.ofConfined()) {
            MemorySegment properties = arena.allocate(PROPERTIES.layout());
            LlamaLibrary.call(
                    "ggml_backend_dev_get_props", FunctionDescriptor.ofVoid(ADDRESS, ADDRESS), pointer, properties);
            return PROPERTIES.get(properties, field);
        }
    }

    private static Device describe(MemorySegment pointer) {
        FunctionDescriptor textual = FunctionDescriptor.of(ADDRESS, ADDRESS);
        int type = (int) LlamaLibrary.call("ggml_backend_dev_type", FunctionDescriptor.of(JAVA_INT, ADDRESS), pointer);
        return new Device(
                pointer,
                Kind.values()[Math.min(type, Kind.values().length - 1)],
                NativeCall.text(LlamaLibrary.call("ggml_backend_dev_name", textual, pointer)),
                NativeCall.text(LlamaLibrary.call("ggml_backend_dev_description", textual, pointer)));
    }
}
