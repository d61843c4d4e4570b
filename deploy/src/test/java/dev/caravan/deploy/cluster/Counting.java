package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.http.Json;
import java.util.stream.Collectors;
import java.util.stream.IntStream;

/** A streamed answer in the middle of which something goes wrong. */
final class Counting {
    /** Numbers that a grammar spells out: the answer is known whatever the kernels round, and needs the grammar's state. */
    private static final String NUMBERS =
            IntStream.range(4, 30).mapToObj(number -> " " + number + ",").collect(Collectors.joining());

    private final Mishap mishap;
    private final StringBuilder text = new StringBuilder();
    private boolean happened;
    private long lastChunkAt;
    private long longestPause;

    interface Mishap {
        void happen() throws Exception;
    }

    Counting(Mishap mishap) {
        this.mishap = mishap;
    }

    static ObjectNode request() {
        return Json.object("prompt", "Count: 1, 2, 3,", "grammar", "root ::= \"" + NUMBERS + "\"", "stream", true);
    }

    void take(JsonNode chunk) {
        text.append(
                chunk.has("error")
                        ? chunk.toString()
                        : chunk.at("/choices/0/text").asText());
        longestPause = happened ? Math.max(longestPause, System.nanoTime() - lastChunkAt) : 0;
        lastChunkAt = System.nanoTime();
        if (text.length() > 10 && !happened) {
            happened = true;
            try {
                mishap.happen();
            } catch (Exception e) {
                throw new AssertionError(e);
            }
        }
    }

    void check(String what) {
        assertThat(text).as(what).hasToString(NUMBERS);
        System.out.printf("Pause after %s: %d ms%n", what, longestPause / 1_000_000);
    }
}
