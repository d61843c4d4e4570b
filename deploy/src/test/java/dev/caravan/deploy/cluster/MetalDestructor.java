package dev.caravan.deploy.cluster;

import static org.junit.jupiter.api.Assumptions.assumeTrue;

import java.nio.file.Path;
import java.util.Map;

/** The stand-in for Metal's destructor, compiled for preloading. */
record MetalDestructor(Path library, Path witness) {
    static boolean isAvailable() {
        return System.getProperty("os.name").equals("Linux") && Namespaces.succeeds("command -v cc");
    }

    static MetalDestructor in(Path folder) {
        assumeTrue(isAvailable(), "It needs Linux with a C compiler");
        Path library = folder.resolve("metal_destructor.so");
        Namespaces.shell(
                "cc -Wall -Wextra -Werror -shared -fPIC -o '%s' src/test/c/metal_destructor.c".formatted(library));
        return new MetalDestructor(library, folder.resolve("destructor-ran"));
    }

    Map<String, String> environment() {
        return Map.of("LD_PRELOAD", library.toString(), "DESTRUCTOR_WITNESS", witness.toString());
    }
}
