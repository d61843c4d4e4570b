package dev.caravan.worker.hub;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * How to reach Hugging Face.
 *
 * @param endpoint without a slash at its end
 * @param offline send no request at all
 * @param tokenFile where {@code hf auth login} saves a token, unless a variable gives one
 */
public record HubSettings(
        URI endpoint,
        @Nullable String token,
        boolean offline,
        @Nullable Path tokenFile,
        HubRoute route) {
    private static final String DEFAULT_ENDPOINT = "https://huggingface.co";
    private static final String TOKEN = "\\p{Graph}+";

    public static final HubSettings OFFLINE = new HubSettings(URI.create(DEFAULT_ENDPOINT), null, true);

    public HubSettings(URI endpoint, @Nullable String token, boolean offline) {
        this(endpoint, token, offline, null, new HubRoute(Map.of()));
    }

    /** Reads the variables that {@code huggingface_hub} does. */
    public static HubSettings from(Map<String, String> environment, boolean offline) {
        Optional<String> given = first(environment, "HF_TOKEN", "HUGGING_FACE_HUB_TOKEN");
        if (given.filter(token -> !token.matches(TOKEN)).isPresent()) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "HF_TOKEN has a space or a character that no token has.");
        }
        Path file = given.isPresent() || isOn(environment, "HF_HUB_DISABLE_IMPLICIT_TOKEN")
                ? null
                : tokenFileIn(environment).orElse(null);
        return new HubSettings(
                parseEndpoint(first(environment, "HF_ENDPOINT").orElse(DEFAULT_ENDPOINT)),
                file == null ? given.orElse(null) : tokenIn(file),
                offline || isOn(environment, "HF_HUB_OFFLINE"),
                file,
                new HubRoute(environment));
    }

    /** A saved token is read again each time, so that logging in needs no restart. */
    @Nullable
    String currentToken() {
        return tokenFile == null ? token : tokenIn(tokenFile);
    }

    /** What to call the token in an error. */
    String tokenName() {
        return tokenFile == null ? "HF_TOKEN" : "the token in " + tokenFile;
    }

    /** The value of the first of these variables that has one. */
    static Optional<String> first(Map<String, String> environment, String... names) {
        return Stream.of(names)
                .map(name -> environment.getOrDefault(name, "").replaceAll("^[\\h\\v]+|[\\h\\v]+$", ""))
                .filter(value -> !value.isEmpty())
                .findFirst();
    }

    private static boolean isOn(Map<String, String> environment, String name) {
        return first(environment, name).orElse("").matches("(?i)1|on|yes|true");
    }

    private static Optional<Path> tokenFileIn(Map<String, String> environment) {
        Optional<String> home = first(environment, "HOME");
        return first(environment, "HF_TOKEN_PATH")
                .or(() -> first(environment, "HF_HOME").map(folder -> folder + "/token"))
                .or(() -> first(environment, "XDG_CACHE_HOME").map(folder -> folder + "/huggingface/token"))
                .or(() -> home.map(folder -> folder + "/.cache/huggingface/token"))
                .map(path -> Path.of(path.startsWith("~/") ? home.orElse("~") + path.substring(1) : path));
    }

    private static @Nullable String tokenIn(Path file) {
        try {
            String saved = Files.readString(file).replace("\uFEFF", "").strip();
            return saved.matches(TOKEN) ? saved : null;
        } catch (IOException notLoggedIn) {
            return null;
        }
    }

    private static URI parseEndpoint(String text) {
        String problem = "HF_ENDPOINT must be an address such as " + DEFAULT_ENDPOINT + ", with no user name or query.";
        try {
            URI uri = URI.create(text.replaceAll("/+$", ""));
            if (!text.matches("(?i)https?://[^@?#]+") || uri.getHost() == null) {
                throw new CaravanException(Failure.INVALID_REQUEST, problem);
            }
            return uri;
        } catch (IllegalArgumentException e) {
            throw new CaravanException(Failure.INVALID_REQUEST, problem, e);
        }
    }

    @Override
    public String toString() {
        return offline ? "offline" : endpoint + (token == null ? "" : " with a token");
    }
}
