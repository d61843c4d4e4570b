package dev.caravan.worker.library;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ProjectorsTest {
    @TempDir
    Path home;

    private Path place(String name) throws IOException {
        Files.createDirectories(home.resolve(name).getParent());
        return home.resolve(name);
    }

    private void model(String name) throws IOException {
        Files.move(TinyModels.write(home, "llama", 1), place(name));
    }

    private void projector(String name, int width) throws IOException {
        new RandomModel("clip")
                .put("general.name", name)
                .set("has_vision_encoder", true)
                .set("vision.projection_dim", width)
                .tensor("mm.weight", GgmlType.F32, 32)
                .write(place(name), 1);
    }

    @Test
    void eachModelGetsItsOwnProjectorAndNeverAGuess() throws IOException {
        for (String name :
                List.of("a", "b", "own/c", "other/d", "two/e", "narrow/f", "quants/g-Q4_K_M", "quants/g-Q8_0")) {
            model("models/" + name + ".gguf");
        }
        for (String name : List.of(
                "MMPROJ-A",
                "own/mmproj-BF16",
                "own/mmproj-F16",
                "other/mmproj-F16",
                "two/mmproj-x",
                "two/mmproj-y",
                "quants/mmproj-g-Q8_0")) {
            projector("models/" + name + ".gguf", 64);
        }
        projector("models/narrow/mmproj-f.gguf", 32);
        projector("models/other/mmproj-for-another.gguf", 32);
        model(".lmstudio/models/lab/Eye-GGUF/Q8_0/Eye-Q8_0.gguf");
        projector(".lmstudio/models/lab/Eye-GGUF/mmproj-F32.gguf", 64);
        model("ollama/blobs/sha256-" + "a".repeat(64));
        projector("ollama/blobs/sha256-" + "b".repeat(64), 64);
        Files.writeString(place("ollama/manifests/registry.ollama.ai/library/llava/7b"), """
   {"layers": [{"mediaType": "application/vnd.ollama.image.model", "digest": "sha256:%s"},
               {"mediaType": "application/vnd.ollama.image.projector", "digest": "sha256:%s"}]}""".formatted(
                        "a".repeat(64), "b".repeat(64)));

        try (Library library = new Library(
                List.of(home.resolve("models")),
                Map.of("HOME", home.toString(), "OLLAMA_MODELS", home + "/ollama"),
                null,
                () -> {})) {
            await().until(library::hasScanned);
            assertThat(library.cards().stream()
                            .filter(card -> !card.isProjector())
                            .map(card -> card.id() + " "
                                    + (card.capabilities().contains("vision")
                                            ? card.projector().id()
                                            : "none")))
                    .containsExactlyInAnyOrder(
                            "a MMPROJ-A",
                            "b none",
                            "c own-mmproj-F16",
                            "d other-mmproj-F16",
                            "e none",
                            "f none",
                            "g-Q4_K_M mmproj-g-Q8_0",
                            "g-Q8_0 mmproj-g-Q8_0",
                            "lab/Eye-GGUF:Q8_0 lab/Eye-GGUF:mmproj-F32",
                            "llava:7b llava:7b-mmproj");
        }
    }
}
