package dev.caravan.worker.store;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.id.ModelId;
import dev.caravan.worker.hub.HubSettings;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ModelNamesTest {
    private static final List<ModelId> KNOWN = Stream.of(
                    "Tiny",
                    "tiny",
                    "Big",
                    "acme/A-GGUF:Q2_K",
                    "acme/A-GGUF:Q4_K_M",
                    "acme/A-GGUF:Q8_0@v1",
                    "llama3:latest")
            .map(ModelId::new)
            .toList();

    @ParameterizedTest
    @CsvSource({
        "tiny, tiny",
        "Tiny, Tiny",
        "' BIG.GGUF ', Big",
        "big-00001-of-00003.gguf, Big",
        "big:latest, Big",
        "llama3, llama3:latest",
        "ACME/a-gguf, acme/A-GGUF:Q4_K_M",
        "hf.co/acme/A-GGUF:q2_k, acme/A-GGUF:Q2_K",
        "acme/A-GGUF@v1, acme/A-GGUF:Q8_0@v1",
        "https://huggingface.co/acme/A-GGUF/resolve/main/A-Q2_K.gguf, acme/A-GGUF:Q2_K",
        "acme/A-GGUF:Q8_0,",
        "../Big,",
        "/models/Big.gguf,"
    })
    void matchesWhatPeopleType(String typed, String id) {
        assertThat(ModelNames.match(typed, KNOWN, HubSettings.OFFLINE.endpoint())
                        .map(ModelId::value))
                .isEqualTo(Optional.ofNullable(id));
    }

    @ParameterizedTest
    @CsvSource({
        "a/b:q2_k_xl, a/b:UD-Q2_K_XL",
        "a/b:Big-UD-Q2_K_XL, a/b:UD-Q2_K_XL",
        "a/b:small-Q8_0.gguf, a/b:extra/small-Q8_0",
        "a/b:Q4_0,",
        "a/c,"
    })
    void withoutTheHubAFilesOtherNamesMatchToo(String typed, String id) {
        List<ModelId> known = List.of(new ModelId("a/b:UD-Q2_K_XL"), new ModelId("a/b:extra/small-Q8_0"));

        assertThat(ModelNames.matchLoosely(typed, known, HubSettings.OFFLINE.endpoint())
                        .map(ModelId::value))
                .isEqualTo(Optional.ofNullable(id));
    }
}
