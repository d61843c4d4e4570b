package dev.caravan.deploy.cluster;

import static org.junit.jupiter.api.Assumptions.assumeTrue;

import java.nio.file.Path;
import java.util.Map;

/** A library from {@code src/test/c}, compiled for preloading. It makes the witness file when it is set off. */
record StandIn(Path library, Path witness) {
    static boolean isAvailable() {
        return System.getProperty("os.name").equals("Linux") && Namespaces.succeeds("command -v cc");
    }

    static StandIn of(String name, Path folder) {
        assumeTrue(isAvailable(), "It needs Linux with a C compiler");
        Path library = folder.resolve(name + ".so");
        Namespaces.shell(
                "cc -Wall -Wextra -Werror -shared -fPIC -o '%s' src/test/c/%s.c -ldl".formatted(library, name));
        return new StandIn(library, folder.resolve(name + ".witness"));
    }

    Map<String, String> environment() {
        return Map.of("LD_PRELOAD", library.toString(), "WITNESS", witness.toString());
    }
}
