package dev.caravan.worker.llama;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.worker.compute.Scripts;
import java.lang.foreign.MemoryLayout;
import java.lang.foreign.StructLayout;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Locale;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A C compiler checks each layout against the headers of the release that the libraries were built from. */
class NativeStructTest {
    @TempDir
    Path folder;

    @Test
    void everyFieldLiesWhereTheHeadersPutIt() throws Exception {
        assertThat(complaintsAbout(Stream.of(NativeStruct.values()).map(NativeStruct::layout)))
                .isEmpty();
    }

    @Test
    void aFieldOutOfPlaceIsNamed() throws Exception {
        StructLayout swapped = MemoryLayout.structLayout(
                        JAVA_FLOAT.withName("logit"), JAVA_INT.withName("id"), JAVA_FLOAT.withName("p"))
                .withName("llama_token_data");
        assertThat(complaintsAbout(Stream.of(swapped))).contains("llama_token_data.logit");
    }

    private String complaintsAbout(Stream<StructLayout> structs) throws Exception {
        Path source = Path.of(Scripts.run("fetch-llama-source"));
        String includes = Stream.of("stddef.h", "sys/resource.h", "llama.h", "gguf.h", "mtmd-helper.h")
                .map("#include <%s>\n"::formatted)
                .collect(Collectors.joining());
        Path file = Files.writeString(
                folder.resolve("layouts.c"),
                includes + structs.map(NativeStructTest::assertions).collect(Collectors.joining()));
        Process compiler = new ProcessBuilder(
                        "cc",
                        "-fsyntax-only",
                        "-w",
                        "-I" + source.resolve("include"),
                        "-I" + source.resolve("tools/mtmd"),
                        "-I" + source.resolve("ggml/include"),
                        file.toString())
                .redirectErrorStream(true)
                .start();
        String output = new String(compiler.getInputStream().readAllBytes(), UTF_8);
        return compiler.waitFor() == 0 ? "" : "It does not compile: " + output;
    }

    private static String assertions(StructLayout struct) {
        String name = struct.name().orElseThrow();
        StringBuilder c = new StringBuilder(
                "_Static_assert(sizeof(struct %s) == %d, \"%s\");\n".formatted(name, struct.byteSize(), name));
        for (MemoryLayout member : struct.memberLayouts()) {
            member.name()
                    .ifPresent(field -> c.append(String.format(
                            Locale.ROOT,
                            "_Static_assert(offsetof(struct %1$s, %2$s) == %3$d"
                                    + " && sizeof(((struct %1$s *) 0)->%2$s) == %4$d, \"%1$s.%2$s\");\n",
                            name,
                            field,
                            struct.byteOffset(MemoryLayout.PathElement.groupElement(field)),
                            member.byteSize())));
        }
        return c.toString();
    }
}
