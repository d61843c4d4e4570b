package dev.caravan.worker.hub;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.id.ModelId;
import java.net.URI;
import java.net.URLDecoder;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * A model on the Hub, as a user names it.
 *
 * @param choice a quantization or a file's path; empty to take the usual one
 */
public record HubReference(String repository, String revision, String choice) {
    public static final String MAIN = "main";

    private static final int MAX_LENGTH = 1024;
    private static final String REPOSITORY = "(?<repository>\\w[\\w.-]{0,95}/\\w[\\w.-]{0,95})";
    private static final String REVISION = "refs/(?:pr|convert)/[^/]+|[^/]+";
    private static final Pattern SITE =
            Pattern.compile("(?i)^(?:hf://|(?:https?://)?(?:www\\.)?(?:huggingface|hf)\\.co/)");
    private static final List<Pattern> FORMS = List.of(
            Pattern.compile(REPOSITORY + "/(?:tree|blob|resolve)/(?<revision>" + REVISION + ")(?:/(?<choice>.+))?"),
            Pattern.compile(REPOSITORY + "@(?<revision>" + REVISION + ")/(?<choice>.+\\.(?i:gguf))"),
            Pattern.compile(REPOSITORY + "(?:[:/](?<choice>[^@:]+))?(?:@(?<revision>.+))?"));

    /** Empty if the name is not of a Hub model's form. */
    public static Optional<HubReference> parse(String name, URI endpoint) {
        if (name.length() > MAX_LENGTH) {
            return Optional.empty();
        }
        String text = name.strip();
        String mirror = endpoint + "/";
        String path = text.regionMatches(true, 0, mirror, 0, mirror.length())
                ? text.substring(mirror.length())
                : SITE.matcher(text).replaceFirst("");
        for (Pattern form : FORMS) {
            Matcher parts = form.matcher(path.replaceFirst("/?(?:[?#].*)?$", ""));
            if (parts.matches()) {
                return of(parts);
            }
        }
        return Optional.empty();
    }

    private static Optional<HubReference> of(Matcher parts) {
        try {
            String choice = decode(Objects.requireNonNullElse(parts.group("choice"), ""));
            var reference = new HubReference(
                    parts.group("repository"),
                    decode(Objects.requireNonNullElse(parts.group("revision"), MAIN)),
                    choice.equalsIgnoreCase("latest") ? "" : choice);
            boolean climbs = Stream.of(reference.repository, reference.revision, reference.choice)
                    .anyMatch(part -> part.contains("..") || part.contains("\\") || part.startsWith("/"));
            return climbs ? Optional.empty() : Optional.of(reference);
        } catch (IllegalArgumentException badEscape) {
            return Optional.empty();
        }
    }

    private static String decode(String text) {
        return URLDecoder.decode(text.replace("+", "%2B"), UTF_8);
    }

    /** The one name that every spelling of this model comes to. */
    public static ModelId idOf(String repository, String label, String revision) {
        return new ModelId(repository + ":" + label + (revision.equals(MAIN) ? "" : "@" + revision));
    }
}
