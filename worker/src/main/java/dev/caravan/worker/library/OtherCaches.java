package dev.caravan.worker.library;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.MissingNode;
import dev.caravan.shared.id.ModelId;
import dev.caravan.worker.hub.GgufVariant;
import dev.caravan.worker.hub.HubReference;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** Finds the models that Hugging Face's tools, llama.cpp, LM Studio and Ollama have downloaded. It only reads. */
final class OtherCaches {
    private static final ObjectMapper JSON = new ObjectMapper();
    private static final Pattern HUB_FOLDER = Pattern.compile("models--(.+?)--(.+)");
    private static final Pattern FLAT_NAME = Pattern.compile("(?i)([^_]+)_(.+?-GGUF)_.+");
    private static final Pattern OLLAMA_MANIFEST = Pattern.compile("([^/]+)/([^/]+/[^/]+)/([^/]+)");

    private final Map<String, String> environment;

    OtherCaches(Map<String, String> environment) {
        this.environment = environment;
    }

    List<Candidate> scan() {
        List<Path> llamaCpp = Stream.of(
                        below("LLAMA_CACHE", ""), userCache("llama.cpp"), below("HOME", "Library/Caches/llama.cpp"))
                .flatMap(Optional::stream)
                .toList();
        Optional<Path> hub = below("HF_HUB_CACHE", "")
                .or(() -> below("HUGGINGFACE_HUB_CACHE", ""))
                .or(() -> below("HF_HOME", "hub"))
                .or(() -> userCache("huggingface/hub"));
        return Stream.of(
                        Stream.concat(hub.stream(), llamaCpp.stream()).flatMap(OtherCaches::inHubLayout),
                        llamaCpp.stream().flatMap(OtherCaches::inFlatLayout),
                        lmStudioFolders().flatMap(OtherCaches::inLmStudioLayout),
                        ollamaFolders().flatMap(OtherCaches::inOllamaLayout))
                .flatMap(found -> found)
                .toList();
    }

    /** {@code models--org--repo/snapshots/COMMIT/…}, where {@code refs/main} names the current commit. */
    private static Stream<Candidate> inHubLayout(Path cache) {
        return Folders.children(cache).stream().flatMap(folder -> {
            Matcher name = HUB_FOLDER.matcher(Folders.nameOf(folder));
            if (!name.matches()) {
                return Stream.empty();
            }
            String current = Folders.text(folder.resolve("refs/main"));
            return Folders.children(folder.resolve("snapshots")).stream()
                    .sorted(Comparator.comparing(
                            snapshot -> !Folders.nameOf(snapshot).equals(current)))
                    .flatMap(snapshot -> inRepository(name.group(1) + "/" + name.group(2), snapshot));
        });
    }

    /** {@code org_repo_file.gguf}, as llama.cpp wrote before it moved to the Hub's layout. */
    private static Stream<Candidate> inFlatLayout(Path cache) {
        return GgufVariant.modelsAmong(
                        Folders.children(cache).stream().map(Folders::nameOf).toList())
                .stream()
                .map(variant -> {
                    // Underscores occur within names too, so only a repository with the usual ending can be told.
                    Matcher name = FLAT_NAME.matcher(variant.stem());
                    String quantization = GgufVariant.quantizationOf(variant.stem());
                    ModelId id = name.matches() && !quantization.isEmpty()
                            ? HubReference.idOf(name.group(1) + "/" + name.group(2), quantization, HubReference.MAIN)
                            : new ModelId(variant.stem());
                    return Candidate.of(id, cache, variant.parts());
                });
    }

    /** {@code org/repo/file.gguf}. */
    private static Stream<Candidate> inLmStudioLayout(Path models) {
        return Folders.children(models).stream()
                .flatMap(owner -> Folders.children(owner).stream())
                .flatMap(
                        repository -> inRepository(models.relativize(repository).toString(), repository));
    }

    /** {@code manifests/HOST/NAMESPACE/MODEL/TAG}, a JSON file whose model layer names one of {@code blobs}. */
    private static Stream<Candidate> inOllamaLayout(Path models) {
        List<Candidate> found = new ArrayList<>();
        for (String manifest : Folders.filesBelow(models.resolve("manifests"))) {
            Matcher name = OLLAMA_MANIFEST.matcher(manifest);
            List<String> blobs = new ArrayList<>();
            List<String> projectors = new ArrayList<>();
            boolean adapted = false;
            for (JsonNode layer :
                    json(models.resolve("manifests").resolve(manifest)).path("layers")) {
                String type = layer.path("mediaType").asText("");
                String digest = layer.path("digest").asText("");
                adapted |= type.equals("application/vnd.ollama.image.adapter");
                if (type.matches("application/vnd\\.ollama\\.image\\.(model|projector)")
                        && digest.matches("sha256[:-][0-9a-f]{64}")) {
                    (type.endsWith("model") ? blobs : projectors).add(digest.replace(':', '-'));
                }
            }
            // Without its adapter, such a model would answer as another under the same name.
            if (name.matches() && !blobs.isEmpty() && !adapted) {
                ModelId id = new ModelId(name.group(2).replaceFirst("^library/", "") + ":" + name.group(3));
                Path folder = models.resolve("blobs");
                found.add(Candidate.of(id, folder, blobs)
                        .withProjectors(projectors.stream()
                                .limit(1)
                                .map(folder::resolve)
                                .toList()));
                projectors.stream()
                        .limit(1)
                        .forEach(blob -> found.add(Candidate.of(new ModelId(id + "-mmproj"), folder, List.of(blob))));
            }
        }
        return found.stream();
    }

    private static Stream<Candidate> inRepository(String repository, Path folder) {
        List<String> files = Folders.filesBelow(folder);
        List<GgufVariant> variants = Stream.concat(
                        GgufVariant.modelsAmong(files).stream(),
                        GgufVariant.among(files).stream().filter(GgufVariant::isProjector))
                .toList();
        return Projectors.pairedIn(
                folder,
                variants,
                variant -> HubReference.idOf(
                        repository, variant.isProjector() ? variant.stem() : variant.label(), HubReference.MAIN),
                true)
                .stream();
    }

    private Stream<Path> lmStudioFolders() {
        Optional<Path> moved =
                below("HOME", ".lmstudio-home-pointer").flatMap(pointer -> absolute(Folders.text(pointer)));
        return Stream.of(moved, below("HOME", ".lmstudio"), below("HOME", ".cache/lm-studio"))
                .flatMap(Optional::stream)
                .flatMap(home -> Stream.concat(
                        absolute(json(home.resolve("settings.json"))
                                        .path("downloadsFolder")
                                        .asText(""))
                                .stream(),
                        Stream.of(home.resolve("models"))))
                .distinct();
    }

    private Stream<Path> ollamaFolders() {
        // The second is where Ollama's Linux service keeps them.
        return below("OLLAMA_MODELS", "")
                .map(Stream::of)
                .orElseGet(() -> below("HOME", ".ollama/models").stream()
                        .flatMap(own -> Stream.of(own, Path.of("/usr/share/ollama/.ollama/models"))));
    }

    private Optional<Path> userCache(String name) {
        return below("XDG_CACHE_HOME", name).or(() -> below("HOME", ".cache/" + name));
    }

    private Optional<Path> below(String variable, String rest) {
        return Optional.ofNullable(environment.get(variable))
                .filter(value -> !value.isBlank())
                .map(value -> Path.of(value, rest));
    }

    private static Optional<Path> absolute(String path) {
        return path.matches("/[^\\x00]*") ? Optional.of(Path.of(path)) : Optional.empty();
    }

    private static JsonNode json(Path file) {
        try {
            return JSON.readTree(Folders.text(file));
        } catch (JsonProcessingException notOurs) {
            return MissingNode.getInstance();
        }
    }
}
