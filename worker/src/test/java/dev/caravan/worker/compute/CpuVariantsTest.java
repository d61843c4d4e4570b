package dev.caravan.worker.compute;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static org.assertj.core.api.Assertions.assertThat;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.SymbolLookup;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.condition.EnabledIfSystemProperty;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** The proofs on each of ggml's CPU kernel variants that this processor can run. {@code -Dcaravan.variants=a,b} picks some. */
@EnabledIfSystemProperty(named = "caravan.slow", matches = "true")
@EnabledOnOs(value = OS.LINUX, architectures = "amd64")
class CpuVariantsTest {
    private static final Pattern VARIANT = Pattern.compile("libggml-cpu-(\\w+)\\.so");
    private static final List<String> PROOFS = List.of(
            "dev.caravan.worker.compute.SplitRulesTest",
            "dev.caravan.worker.compute.SparseAttentionTest",
            "dev.caravan.worker.compute.ShardMemoryTest",
            "dev.caravan.worker.compute.RealModelsTest",
            "dev.caravan.worker.guess.PredictionLayersTest",
            "dev.caravan.worker.proof.ProverTest");

    /** Of the package for the CPU alone, since a GPU would take the work. */
    private static List<Path> libraries() throws IOException, InterruptedException {
        try (Stream<Path> files = Files.list(Path.of(Scripts.run("fetch-natives", "linux-x64")))) {
            return files.sorted().toList();
        }
    }

    private static Stream<String> variantsIn(Object text) {
        return VARIANT.matcher(text.toString()).results().map(found -> found.group(1));
    }

    static Stream<String> variants() throws IOException, InterruptedException {
        String picked = System.getProperty("caravan.variants");
        return picked == null ? variantsIn(libraries()) : Stream.of(picked.split(",", -1));
    }

    @ParameterizedTest
    @MethodSource("variants")
    void theProofsHold(String variant, @TempDir Path folder) throws Throwable {
        assertThat(variantsIn(libraries())).as("the package's variants").contains(variant);
        Path natives = Files.createDirectory(folder.resolve("natives"));
        for (Path library : libraries()) {
            if (variantsIn(library).allMatch(variant::equals)) {
                Files.createSymbolicLink(natives.resolve(library.getFileName()), library);
            }
        }
        assumeTrue(
                suitsThisProcessor(natives.resolve("libggml-cpu-" + variant + ".so")),
                "This processor lacks instructions that %s uses".formatted(variant));

        List<String> arguments = new ArrayList<>(
                List.of("-Dcaravan.slow=true", "-cp", System.getProperty("java.class.path"), RunTests.class.getName()));
        arguments.addAll(PROOFS);
        Fork child = Fork.run(folder, natives, Map.of(), arguments);

        assertThat(child.exitCode()).as("%s:%n%s", variant, child.output()).isZero();
        assertThat(variantsIn(child.output()))
                .as("the variants that were loaded")
                .containsOnly(variant);
    }

    /** As ggml asks when it chooses one. */
    private static boolean suitsThisProcessor(Path library) throws Throwable {
        try (Arena arena = Arena.ofConfined()) {
            return (int) Linker.nativeLinker()
                            .downcallHandle(
                                    SymbolLookup.libraryLookup(library, arena).findOrThrow("ggml_backend_score"),
                                    FunctionDescriptor.of(JAVA_INT))
                            .invokeExact()
                    > 0;
        }
    }
}
