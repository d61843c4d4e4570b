package dev.caravan.api.upstream;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.api.generation.GenerationEvent;
import java.io.FilterInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** What can be told of an answer from its text as it passes, in any dialect. */
final class Gleanings {
    private static final Pattern COUNT = Pattern.compile(
            "\"(prompt_tokens|input_tokens|prompt_eval_count|cached_tokens|cache_read_input_tokens|cache_creation_input_tokens|completion_tokens|output_tokens|eval_count)\"\\s*:\\s*(\\d{1,8})");
    private static final Pattern RESPONSE_ID = Pattern.compile("\"id\"\\s*:\\s*\"(resp_[\\w-]{1,200})\"");

    private final Map<String, Integer> counts = new HashMap<>();
    private @Nullable String responseId;

    void read(String text) {
        COUNT.matcher(text)
                .results()
                .forEach(count -> counts.merge(count.group(1), Integer.parseInt(count.group(2)), Math::max));
        if (responseId == null) {
            responseId = RESPONSE_ID
                    .matcher(text)
                    .results()
                    .findFirst()
                    .map(id -> id.group(1))
                    .orElse(null);
        }
    }

    Optional<String> responseId() {
        return Optional.ofNullable(responseId);
    }

    /** Claude's input tokens leave out those of its cache. */
    GenerationEvent.Usage usage() {
        return new GenerationEvent.Usage(
                Math.max(
                        most("prompt_tokens", "prompt_eval_count"),
                        most("input_tokens") + most("cache_read_input_tokens") + most("cache_creation_input_tokens")),
                most("cached_tokens", "cache_read_input_tokens"),
                most("completion_tokens", "output_tokens", "eval_count"),
                0);
    }

    private int most(String... names) {
        return Stream.of(names)
                .mapToInt(name -> counts.getOrDefault(name, 0))
                .max()
                .orElse(0);
    }

    /** For the rest of a long answer, at whose end its usage usually stands. */
    InputStream reading(InputStream content) {
        return new FilterInputStream(content) {
            @Override
            public int read(byte[] buffer, int offset, int length) throws IOException {
                int count = content.read(buffer, offset, length);
                Gleanings.this.read(new String(buffer, offset, Math.max(0, count), UTF_8));
                return count;
            }
        };
    }
}
