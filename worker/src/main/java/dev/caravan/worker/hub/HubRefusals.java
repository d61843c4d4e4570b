package dev.caravan.worker.hub;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.io.InputStream;
import java.net.HttpURLConnection;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** Says why a request failed: in the Hub's own words where it gives any, and never by blaming it for another's page. */
final class HubRefusals {
    private static final ObjectMapper JSON = new ObjectMapper();
    private static final Pattern TITLE = Pattern.compile("(?is)<title[^>]*>([^<]+)<");
    private static final int MAX_BODY_BYTES = 64 << 10;
    private static final int MAX_QUOTE_LENGTH = 300;

    private HubRefusals() {}

    /** For an answer from the Hub's address that no other try would change. */
    static CaravanException of(HttpURLConnection response, String subject, HubSettings settings) throws IOException {
        int status = response.getResponseCode();
        String code = header(response, "X-Error-Code");
        String body = bodyOf(response);
        String words = wordsOf(response, body);
        if (code.isEmpty() && words.isEmpty() && isWebPage(response)) {
            return notTheHub(response, body);
        }
        boolean anonymous = settings.currentToken() == null;
        boolean badToken = status == HttpURLConnection.HTTP_UNAUTHORIZED
                && !anonymous
                && code.isEmpty()
                && (words.isEmpty() || words.matches("(?i).*(credentials|token).*"));
        String quoted = words.isEmpty() ? "" : " The Hub says: " + words;
        if (code.equals("GatedRepo")) {
            return invalid(
                    "%s is gated (%d). Accept its terms on Hugging Face, and set HF_TOKEN to a token of that account.%s"
                            .formatted(subject, status, quoted));
        }
        if (badToken) {
            return invalid("Hugging Face did not accept %s for %s (401). It may have expired.%s"
                    .formatted(settings.tokenName(), subject, quoted));
        }
        return switch (status) {
            // The Hub does not tell a stranger whether a repository is private or absent.
            case HttpURLConnection.HTTP_UNAUTHORIZED ->
                new CaravanException(
                        Failure.NOT_FOUND,
                        "%s was not found on Hugging Face (401). Check the name; if it is private, set HF_TOKEN.%s"
                                .formatted(subject, quoted));
            case HttpURLConnection.HTTP_FORBIDDEN ->
                invalid("Hugging Face denied access to %s (403).%s"
                        .formatted(subject, words.isEmpty() ? " Set HF_TOKEN to a token that may read it." : quoted));
            case HttpURLConnection.HTTP_NOT_FOUND ->
                new CaravanException(
                        Failure.NOT_FOUND,
                        "%s%s was not found on Hugging Face (404).%s"
                                .formatted(
                                        code.equals("RevisionNotFound") ? "That revision of " : "", subject, quoted));
            default -> invalid("Hugging Face refused the request for %s (%d).%s".formatted(subject, status, quoted));
        };
    }

    /** For an answer that another try may change. */
    static IOException passing(HttpURLConnection response) throws IOException {
        String words = wordsOf(response, bodyOf(response));
        return new IOException("%s answered %d%s"
                .formatted(
                        response.getURL().getHost(), response.getResponseCode(), words.isEmpty() ? "" : ": " + words));
    }

    static CaravanException notTheHub(HttpURLConnection response, String body) throws IOException {
        Matcher title = TITLE.matcher(body);
        String what = title.find()
                ? "the web page '%s'".formatted(quote(title.group(1)))
                : isWebPage(response) ? "a web page" : "something else";
        return new CaravanException(
                Failure.UNAVAILABLE,
                "%s answered %d with %s in place of Hugging Face's data. This network may want you to sign in, or may block the Hub; or HF_ENDPOINT is wrong."
                        .formatted(response.getURL().getHost(), response.getResponseCode(), what));
    }

    static boolean isWebPage(HttpURLConnection response) {
        return header(response, "Content-Type").toLowerCase(Locale.ROOT).contains("html");
    }

    static String header(HttpURLConnection response, String name) {
        return Objects.requireNonNullElse(response.getHeaderField(name), "");
    }

    static String bodyOf(HttpURLConnection response) {
        try (InputStream body = response.getResponseCode() < HttpURLConnection.HTTP_BAD_REQUEST
                ? response.getInputStream()
                : response.getErrorStream()) {
            return body == null ? "" : new String(body.readNBytes(MAX_BODY_BYTES), UTF_8);
        } catch (IOException cutShort) {
            return "";
        }
    }

    private static String wordsOf(HttpURLConnection response, String body) {
        List<String> words = new ArrayList<>(List.of(header(response, "X-Error-Message")));
        try {
            JsonNode json = JSON.readTree(body);
            words.add(json.path("error").asText(""));
            json.path("error").forEach(error -> words.add(error.asText("")));
            words.add(json.path("error_description").asText(""));
            words.addAll(json.path("errors").findValuesAsText("message"));
        } catch (JsonProcessingException notJson) {
            words.add(isWebPage(response) ? "" : body);
        }
        return quote(words.stream().map(String::strip).distinct().collect(Collectors.joining(" ")));
    }

    /** One short line, since it ends up in logs and terminals. */
    private static String quote(String text) {
        String line = text.replaceAll("[\\p{Cc}\\s]+", " ").strip();
        return line.length() > MAX_QUOTE_LENGTH ? line.substring(0, MAX_QUOTE_LENGTH) + "…" : line;
    }

    private static CaravanException invalid(String message) {
        return new CaravanException(Failure.INVALID_REQUEST, message);
    }
}
