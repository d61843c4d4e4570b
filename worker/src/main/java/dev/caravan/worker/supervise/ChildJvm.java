package dev.caravan.worker.supervise;

import dev.caravan.shared.process.Watchdog;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;

/** Starts the JVMs that run native code, on this JVM's runtime and class path. None outlives this process. */
public final class ChildJvm {
    private static final List<String> FLAGS = List.of(
            // Weights and the KV cache are native memory, so the heap is small and one collector thread is enough.
            "-XX:+UseSerialGC",
            "-Xms24m",
            "-Xmn16m",
            "-Xmx1g",
            "-XX:CICompilerCount=2",
            "-XX:-UsePerfData",
            "-XX:+UnlockDiagnosticVMOptions",
            // Mapped where it was made, a cache of classes needs no patching, so all children share its pages.
            "-XX:ArchiveRelocationMode=0",
            "-XX:+ExitOnOutOfMemoryError",
            // Standard output carries the child's reports.
            "-XX:+DisplayVMOutputToStderr",
            "-Xlog:disable",
            // A child reports its own failures. A logger would slow its start, and gRPC's debug lines quote prompts.
            "-Dslf4j.provider=org.slf4j.helpers.NOP_FallbackServiceProvider",
            "-Dslf4j.internal.verbosity=WARN",
            // A crash dump would put prompts on the disk.
            "-XX:-CreateCoredumpOnCrash",
            "-XX:ErrorFile=/dev/null",
            "--enable-native-access=ALL-UNNAMED",
            "--sun-misc-unsafe-memory-access=allow",
            "-Dio.netty.allocator.numDirectArenas=1",
            "-Dio.netty.allocator.numHeapArenas=1",
            "-Dio.netty.leakDetection.level=disabled");

    private static final List<String> BRIEF_FLAGS = List.of("-XX:TieredStopAtLevel=1", "-XX:-AOTReplayTraining");

    /** Ctrl-C reaches the whole process group, but it is for the node to stop its children, once it has drained. */
    private static final String DEAF_TO_CTRL_C = "trap '' INT; exec \"$@\"";

    private static final List<String> PASSED_PROPERTIES = List.of(
            "caravan.natives",
            "caravan.scripts",
            "caravan.mtmd",
            "caravan.aot",
            "java.io.tmpdir",
            "java.net.preferIPv4Stack");

    private ChildJvm() {}

    /** Whether a line of a child's error output is more than the JVM's word that it took its flags. */
    public static boolean isNews(String line) {
        return !line.endsWith("compiler directives added");
    }

    public static Process start(String mainClass, String... arguments) throws IOException {
        return start(List.of(), mainClass, arguments);
    }

    /** For a brief child that reads a user's file, which must not be able to take much memory. */
    public static Process startSmall(int heapMebibytes, String mainClass, String... arguments) throws IOException {
        return start(
                Stream.concat(BRIEF_FLAGS.stream(), Stream.of("-Xmx" + heapMebibytes + "m"))
                        .toList(),
                mainClass,
                arguments);
    }

    /** For a child that ends before most compiling would pay. */
    static Process startBrief(String mainClass, String... arguments) throws IOException {
        return start(BRIEF_FLAGS, mainClass, arguments);
    }

    private static Process start(List<String> moreFlags, String mainClass, String... arguments) throws IOException {
        List<String> command = new ArrayList<>(List.of("/bin/sh", "-c", DEAF_TO_CTRL_C, "caravan"));
        command.add(Path.of(System.getProperty("java.home"), "bin", "java").toString());
        command.addAll(FLAGS);
        command.addAll(moreFlags);
        // The optimizing compiler would take the kernels' core for a minute, so it is kept to the ciphers and
        // to the loops over the vocabulary, which need it.
        Optional.ofNullable(System.getProperty("caravan.scripts"))
                .ifPresent(scripts -> command.add("-XX:CompilerDirectivesFile=" + Path.of(scripts, "compiler.json")));
        aheadOfTimeCache().ifPresent(cache -> command.add("-XX:AOTCache=" + cache));
        for (String name : PASSED_PROPERTIES) {
            Optional.ofNullable(System.getProperty(name)).ifPresent(value -> command.add("-D" + name + "=" + value));
        }
        command.add(mainClass);
        command.addAll(List.of(arguments));

        ProcessBuilder builder = new ProcessBuilder(command);
        Map<String, String> environment = builder.environment();
        environment.keySet().removeIf(name -> name.equals("HF_TOKEN") || name.matches("CARAVAN_.*KEY"));
        // Here rather than on the command line, which some tools cut short before the main class.
        environment.put("CLASSPATH", System.getProperty("java.class.path"));
        // Or a failed assertion would start a debugger.
        environment.put("GGML_NO_BACKTRACE", "1");
        environment.putIfAbsent("MALLOC_ARENA_MAX", "2");
        // Metal lets the weights be paged out after three idle minutes. It counts 200 to the second, in an int.
        environment.putIfAbsent("GGML_METAL_RESIDENCY_KEEP_ALIVE_S", "10000000");
        // Huge pages for the weights, all of which are read for every token.
        environment.putIfAbsent("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1");
        Process child = builder.start();
        Watchdog.watch(child.toHandle());
        return child;
    }

    /** The launcher names the folder that it makes for this build. */
    private static Optional<Path> aheadOfTimeCache() {
        return Optional.of(System.getProperty("caravan.aot", ""))
                .filter(folder -> !folder.isEmpty())
                .map(folder -> Path.of(folder, "child.aot"))
                .filter(Files::isRegularFile);
    }
}
