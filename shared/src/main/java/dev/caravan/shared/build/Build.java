package dev.caravan.shared.build;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.util.Objects;

/** Which build of Caravan this is. */
public final class Build {
    /**
     * The release and a digest of the sources, such as {@code 0.1.0+3f9c2a71d0be}, from {@code deploy/scripts/version}.
     * It only tells builds apart: protocols and stored formats have versions of their own.
     */
    public static final String VERSION = read();

    private Build() {}

    private static String read() {
        try (InputStream in = Objects.requireNonNull(
                Build.class.getResourceAsStream("version.txt"),
                "These classes have no version. Build them with Maven.")) {
            return new String(in.readAllBytes(), UTF_8).strip();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }
}
