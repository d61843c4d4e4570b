package dev.caravan.deploy.memory;

import static java.lang.foreign.ValueLayout.ADDRESS;
import static java.lang.foreign.ValueLayout.JAVA_INT;

import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.compute.LlamaShard;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.compute.Step;
import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.NativeExit;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandles;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;

/**
 * A child JVM for {@link PredictedMemoryTest}. For each argument it loads a shard, runs a step, and prints what
 * became resident and the scratch that llama.cpp reserved, which becomes resident only as the context fills.
 */
final class ResidentMemory {
    static final InstanceOptions OPTIONS = new InstanceOptions(65_536, 4, KvCacheType.F16, false, null, null);

    private static final Pattern SCRATCH = Pattern.compile("compute buffer size = +([\\d.]+) MiB");

    private double scratchMebibytes;

    private ResidentMemory() {}

    /** Each argument is a file, then a rank's number or a stage's layers, with commas between. */
    public static void main(String[] shards) {
        NativeExit.after(() -> {
            ResidentMemory memory = new ResidentMemory();
            LlamaLibrary.call(
                    "llama_log_set",
                    FunctionDescriptor.ofVoid(ADDRESS, ADDRESS),
                    LlamaLibrary.callback(
                            MethodHandles.lookup(),
                            memory,
                            "log",
                            FunctionDescriptor.ofVoid(JAVA_INT, ADDRESS, ADDRESS),
                            Arena.global()),
                    MemorySegment.NULL);
            for (String shard : shards) {
                memory.measure(shard.split(",", -1));
            }
        });
    }

    void log(int level, MemorySegment text, MemorySegment unused) {
        Matcher line = SCRATCH.matcher(text.reinterpret(Long.MAX_VALUE).getString(0));
        if (line.find()) {
            scratchMebibytes = Math.max(scratchMebibytes, Double.parseDouble(line.group(1)));
        }
    }

    private void measure(String[] fields) throws IOException {
        Path model = Path.of(fields[0]);
        int first = Integer.parseInt(fields[1]);
        Shard shard = fields.length == 2
                ? new Shard.Tensor(first, List.of(1, 1))
                : new Shard.Pipeline(first == 0 ? 0 : 1, 2, first, Integer.parseInt(fields[2]));
        ShardSpec cut = TinyModels.cut(model, shard, Objects.requireNonNull(model.getParent()));
        Step step = new Step(8);
        IntStream.range(0, 8).forEach(position -> step.add(5, position, 0, position == 7));
        scratchMebibytes = 0;
        long before = residentBytes();
        long resident;
        try (LlamaShard loaded = load(cut, OPTIONS)) {
            loaded.forward(step);
            resident = residentBytes() - before;
        }
        // With separate caches, llama.cpp first reserves for a step of all sequences, and grows when one fills a step
        // alone.
        load(cut, new InstanceOptions(OPTIONS.contextLength(), 1, OPTIONS.kvCacheType(), false, null, null))
                .close();
        System.out.println(resident + " " + (long) (scratchMebibytes * (1 << 20)));
    }

    private static LlamaShard load(ShardSpec cut, InstanceOptions options) throws IOException {
        return new LlamaShard(
                new ShardSpec(cut.model(), cut.vocabulary(), null, cut.shard(), options, 1), (_, _) -> {}, _ -> {});
    }

    private static long residentBytes() throws IOException {
        return Files.readAllLines(Path.of("/proc/self/status")).stream()
                .filter(line -> line.startsWith("VmRSS"))
                .mapToLong(line -> 1024 * Long.parseLong(line.replaceAll("\\D", "")))
                .sum();
    }
}
