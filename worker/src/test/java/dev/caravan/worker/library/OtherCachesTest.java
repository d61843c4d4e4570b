package dev.caravan.worker.library;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class OtherCachesTest {
    private static final String HASH = "ab".repeat(32);

    @TempDir
    Path home;

    @Test
    void readsEachProgramsLayout() throws IOException {
        String hub = ".cache/huggingface/hub/models--acme--Tiny-GGUF/";
        write(hub + "refs/main", "new\n");
        write(hub + "snapshots/aged/Tiny-Q4_K_M.gguf", "");
        Files.createSymbolicLink(
                write(hub + "snapshots/new/README.md", "").resolveSibling("Tiny-Q4_K_M.gguf"),
                write(hub + "blobs/" + HASH, ""));
        write(hub + "snapshots/new/mmproj-F16.gguf", "");
        write("Library/Caches/llama.cpp/bartowski_Qwen_Small-GGUF_Qwen_Small-Q8_0.gguf", "");
        write(".cache/llama.cpp/loose.gguf", "");
        write(".lmstudio/models/lab/Big-GGUF/Big-Q6_K-00001-of-00002.gguf", "");
        write(".lmstudio/settings.json", "\uFEFF{\"downloadsFolder\": \"" + home + "/disk\"}\r\n");
        write("disk/lab/Moved/moved.f16.gguf", "");
        write("ollama/manifests/registry.ollama.ai/library/llama3.2/1b", manifest("sha256:" + HASH));
        write("ollama/manifests/hf.co/acme/Other-GGUF/Q4_0", manifest("sha256:" + HASH));
        write("ollama/manifests/registry.ollama.ai/library/climbs/latest", manifest("../../secret"));
        write("ollama/manifests/registry.ollama.ai/library/torn/latest", "{\"layers");

        Map<String, List<String>> found = new HashMap<>();
        new OtherCaches(Map.of("HOME", home.toString(), "OLLAMA_MODELS", home + "/ollama"))
                .scan()
                .forEach(candidate -> found.putIfAbsent(
                        candidate.id().value(),
                        candidate.parts().stream()
                                .map(part -> home.relativize(part.path()).toString())
                                .toList()));

        assertThat(found)
                .containsOnlyKeys(
                        "acme/Tiny-GGUF:Q4_K_M",
                        "acme/Tiny-GGUF:mmproj-F16",
                        "bartowski/Qwen_Small-GGUF:Q8_0",
                        "loose",
                        "lab/Big-GGUF:Q6_K",
                        "lab/Moved:F16",
                        "llama3.2:1b",
                        "acme/Other-GGUF:Q4_0");
        assertThat(found.get("acme/Tiny-GGUF:Q4_K_M")).containsExactly(hub + "snapshots/new/Tiny-Q4_K_M.gguf");
        assertThat(found.get("lab/Big-GGUF:Q6_K")).hasSize(2);
        assertThat(found.get("llama3.2:1b")).containsExactly("ollama/blobs/sha256-" + HASH);
    }

    @Test
    void anEmptyEnvironmentNamesNoCache() {
        assertThat(new OtherCaches(Map.of()).scan()).isEmpty();
    }

    private static String manifest(String digest) {
        return "{\"layers\": [{\"mediaType\": \"application/vnd.ollama.image.model\", \"digest\": \"" + digest
                + "\"}]}";
    }

    private Path write(String path, String text) throws IOException {
        Files.createDirectories(home.resolve(path).getParent());
        return Files.writeString(home.resolve(path), text);
    }
}
