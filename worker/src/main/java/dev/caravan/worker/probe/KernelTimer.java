package dev.caravan.worker.probe;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_FLOAT;
import static java.lang.foreign.ValueLayout.JAVA_INT;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.worker.llama.Device;
import dev.caravan.worker.llama.GgmlTensors;
import dev.caravan.worker.llama.LlamaContext;
import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.NativeCall;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.LongFunction;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Times the matrix products that a model spends its time in, on one device. */
final class KernelTimer {
    private static final long WIDTH = 4096;
    private static final long FEWEST_WEIGHT_ROWS = 64;

    /** As in a large model's layers. A larger job has more matrices. */
    private static final long MOST_WEIGHT_ROWS = 16_384;

    private static final long MOST_BYTES = 2L << 30;

    /** More than a processor's cache holds, as a model is. */
    private static final long UNCACHED_BYTES = 64L << 20;

    /** A device slower than this is not waiting for memory, and that much would take it too long. */
    private static final double MEMORY_BOUND_BYTES_PER_SECOND = 1.5e9;

    private static final int RUNS = 3;
    private static final int STOPS = 32;

    /** Read as a float or a half float, bytes of this value are an ordinary number. */
    private static final byte FILLER = 0x3c;

    private final Ggml ggml;
    private final Device device;
    private final MemorySegment backend;

    KernelTimer(Ggml ggml, Device device, int threads) {
        this.ggml = ggml;
        this.device = device;
        this.backend = required(
                ggml.pointer("ggml_backend_dev_init", device.pointer(), MemorySegment.NULL), "start the device");
        ggml.extension(device.pointer(), "ggml_backend_set_n_threads", null, backend, threads);
        if (!device.isGpu()) {
            // A runner has a pool too. Without one, every stop would start the threads anew.
            ggml.extension(
                    device.pointer(),
                    "ggml_backend_cpu_set_threadpool",
                    null,
                    backend,
                    LlamaContext.newThreadPool(threads));
        }
    }

    double memoryBytes() {
        return (double) Math.max(1, device.totalBytes());
    }

    boolean supports(GgmlType type) {
        return layoutFor(type).isPresent();
    }

    double decodeBytesPerSecond(GgmlType type) {
        double cached = rate(type, 1, 16 * FEWEST_WEIGHT_ROWS);
        long uncachedRows = UNCACHED_BYTES / type.bytesFor(WIDTH);
        return cached < MEMORY_BOUND_BYTES_PER_SECOND || cached * JobSizes.FULL_SECONDS > UNCACHED_BYTES
                ? cached
                : rate(type, 1, uncachedRows);
    }

    /** Weight bytes times tokens, each second. */
    double promptBytesPerSecond(GgmlType type, int tokens) {
        return rate(type, tokens, 4 * FEWEST_WEIGHT_ROWS);
    }

    int efficientRows() {
        return JobSizes.efficientRows(tokens -> promptBytesPerSecond(GgmlType.Q4_K, tokens));
    }

    /** What a tensor split's sum adds on the device: the graph ends, and a row is read and written back. */
    double stopSeconds() {
        try (Job whole = new Job(GgmlType.Q4_K, 1, FEWEST_WEIGHT_ROWS, STOPS);
                Job part = new Job(GgmlType.Q4_K, 1, FEWEST_WEIGHT_ROWS, 1);
                Arena arena = Arena.ofConfined()) {
            MemorySegment row = arena.allocate(JAVA_FLOAT, WIDTH);
            double stopping = fastest(() -> {
                for (int stop = 0; stop < STOPS; stop++) {
                    part.run();
                    GgmlTensors.read(part.input.address(), row.address(), row.byteSize());
                    GgmlTensors.write(part.input.address(), row.address(), row.byteSize());
                }
            });
            return Math.max(0, stopping - fastest(whole::run)) / STOPS;
        }
    }

    private double rate(GgmlType type, int tokens, long fewestRows) {
        long rowBytes = type.bytesFor(WIDTH);
        long mostRows = Math.max(fewestRows, Math.min(MOST_BYTES, device.totalBytes() / 8) / rowBytes);
        Map<Long, Double> rates = new HashMap<>();
        LongFunction<Double> rateAt = size -> rates.computeIfAbsent(size, _ -> {
            int count = (int) Math.ceilDiv(size, MOST_WEIGHT_ROWS);
            long rows = Math.ceilDiv(size / count, FEWEST_WEIGHT_ROWS) * FEWEST_WEIGHT_ROWS;
            try (Job job = new Job(type, tokens, rows, count)) {
                return (double) tokens * count * (double) (rows * rowBytes) / fastest(job::run);
            }
        });
        return rateAt.apply(JobSizes.filling(
                fewestRows, mostRows, size -> (double) tokens * (double) (size * rowBytes) / rateAt.apply(size)));
    }

    /** Noise only ever slows a run down. */
    private static double fastest(Runnable run) {
        long best = Long.MAX_VALUE;
        for (int i = 0; i < RUNS; i++) {
            long start = System.nanoTime();
            run.run();
            best = Math.min(best, System.nanoTime() - start);
        }
        return (double) Math.max(1, best) / 1e9;
    }

    /** As llama.cpp does, it prefers a memory layout that has faster kernels on this processor. */
    private Optional<MemorySegment> layoutFor(GgmlType type) {
        MemorySegment list =
                ggml.extension(device.pointer(), "ggml_backend_dev_get_extra_bufts", ADDRESS, device.pointer());
        Stream<MemorySegment> special = IntStream.iterate(0, _ -> list.address() != 0, index -> index + 1)
                .mapToObj(index -> list.reinterpret(Long.MAX_VALUE).getAtIndex(ADDRESS, index))
                .takeWhile(layout -> layout.address() != 0);
        return Stream.concat(special, Stream.of(ggml.pointer("ggml_backend_dev_buffer_type", device.pointer())))
                .filter(layout -> multiplies(type, layout))
                .findFirst();
    }

    private boolean multiplies(GgmlType type, MemorySegment layout) {
        MemorySegment context = ggml.newContext();
        MemorySegment matrix = ggml.pointer("ggml_new_tensor_2d", context, type.id(), WIDTH, FEWEST_WEIGHT_ROWS);
        MemorySegment buffer = ggml.pointer("ggml_backend_alloc_ctx_tensors_from_buft", context, layout);
        MemorySegment input = ggml.pointer("ggml_new_tensor_2d", context, GgmlType.F32.id(), WIDTH, 1L);
        boolean supported =
                ggml.test("ggml_backend_supports_op", backend, ggml.pointer("ggml_mul_mat", context, matrix, input));
        ggml.run("ggml_backend_buffer_free", buffer);
        ggml.run("ggml_free", context);
        return supported;
    }

    private static MemorySegment required(MemorySegment pointer, String what) {
        if (pointer.address() == 0) {
            throw LlamaLibrary.failure("ggml failed to " + what);
        }
        return pointer;
    }

    /** Some matrices, each multiplied with the same tokens. */
    private final class Job implements AutoCloseable {
        private static final MethodHandle COMPUTE =
                LlamaLibrary.function("ggml_backend_graph_compute", FunctionDescriptor.of(JAVA_INT, ADDRESS, ADDRESS));

        private final MemorySegment weights = ggml.newContext();
        private final MemorySegment work = ggml.newContext();
        private final MemorySegment input;
        private final MemorySegment graph;
        private final List<MemorySegment> buffers;

        Job(GgmlType type, long tokens, long rows, int count) {
            List<MemorySegment> matrices = Stream.generate(
                            () -> ggml.pointer("ggml_new_tensor_2d", weights, type.id(), WIDTH, rows))
                    .limit(count)
                    .toList();
            MemorySegment stored = filled(ggml.pointer(
                    "ggml_backend_alloc_ctx_tensors_from_buft",
                    weights,
                    layoutFor(type).orElseThrow()));
            input = ggml.pointer("ggml_new_tensor_2d", work, GgmlType.F32.id(), WIDTH, tokens);
            graph = ggml.pointer("ggml_new_graph", work);
            matrices.forEach(matrix ->
                    ggml.run("ggml_build_forward_expand", graph, ggml.pointer("ggml_mul_mat", work, matrix, input)));
            buffers = List.of(stored, filled(ggml.pointer("ggml_backend_alloc_ctx_tensors", work, backend)));
        }

        void run() {
            if (NativeCall.get(() -> (int) COMPUTE.invokeExact(backend, graph)) != 0) {
                throw LlamaLibrary.failure("The device failed to multiply matrices");
            }
        }

        private MemorySegment filled(MemorySegment buffer) {
            ggml.run("ggml_backend_buffer_clear", required(buffer, "allocate memory on the device"), FILLER);
            return buffer;
        }

        @Override
        public void close() {
            buffers.forEach(buffer -> ggml.run("ggml_backend_buffer_free", buffer));
            ggml.run("ggml_free", weights);
            ggml.run("ggml_free", work);
        }
    }
}
