package dev.caravan.api.upstream;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import dev.caravan.api.generation.GenerationEvent;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class OutgoingTest {
    private static ByteString form(String before, String model, String after) {
        return ByteString.copyFrom(
                ("--b\r\nContent-Disposition: form-data; name=\"image\"; filename=\"model\"\r\n\r\n" + before
                                + "\r\n--b\r\nContent-Type: text/plain\r\ncontent-disposition: form-data; name=\"model\"\r\n\r\n"
                                + model
                                + "\r\n--b\r\nContent-Disposition: form-data; name=\"model_name\"\r\n\r\n" + after
                                + "\r\n--b--\r\n")
                        .getBytes(StandardCharsets.ISO_8859_1));
    }

    @Property(seed = "5", tries = 300)
    void onlyTheModelOfAFormChanges(@ForAll byte[] file, @ForAll boolean quoted) {
        String decoy = new String(file, StandardCharsets.ISO_8859_1)
                + "\r\nContent-Disposition: form-data; name=\"model\"\r\n\r\nx";

        assertThat(Forms.withModel(
                        form(decoy, "ours", decoy),
                        "multipart/form-data; " + (quoted ? "Boundary=\"b\"" : "boundary=b; charset=utf-8"),
                        "theirs"))
                .isEqualTo(form(decoy, "theirs", decoy));
    }

    @ParameterizedTest
    @CsvSource({
        "http://h:8080, /v1/chat/completions, http://h:8080/v1/chat/completions",
        "https://h/v1/, /v1/embeddings, https://h/v1/embeddings",
        "https://h/v1beta/openai, /v1/chat/completions, https://h/v1beta/openai/chat/completions",
        "https://h/anthropic, /v1/messages, https://h/anthropic/v1/messages",
        "http://h/v1, /v1/messages, http://h/v1/messages",
        "http://h:11434/v1, /api/chat, http://h:11434/api/chat"
    })
    void anAddressIsTakenAsTheDialectsOwnClientsTakeIt(URI base, String route, URI expected) {
        assertThat(Dialect.ofRoute(route).orElseThrow().addressOf(base, route)).isEqualTo(expected);
    }

    @Test
    void usageIsReadInEachDialectAndNotFromAnAnswersText() {
        Gleanings claude = new Gleanings();
        claude.read("{\"usage\": {\"input_tokens\": 5, \"cache_read_input_tokens\": 90, \"output_tokens\": 1}}");
        claude.read("{\"text\": \"\\\"output_tokens\\\": 999\", \"usage\": {\"output_tokens\": 7}}");
        Gleanings ollama = new Gleanings();
        ollama.read("{\"prompt_eval_count\":12,\"eval_count\":3}");

        assertThat(claude.usage()).isEqualTo(new GenerationEvent.Usage(95, 90, 7, 0));
        assertThat(ollama.usage()).isEqualTo(new GenerationEvent.Usage(12, 0, 3, 0));
    }
}
