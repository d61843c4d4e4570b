package dev.caravan.worker.media;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.fasterxml.jackson.databind.JsonNode;
import com.google.protobuf.ByteString;
import dev.caravan.proto.runner.Load;
import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.compute.MediaRows;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.compute.Step;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Base64;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;

/** The real encoder's rows through whole and cut models, against llama-server's logits. Reads ../shared/models. */
@Timeout(120)
class MediaLogitsTest {
    private static final double BOUND = 2e-6;
    private static final String BEFORE = "Once upon a time";
    private static final String AFTER = "there was";
    private static final Path MODELS = Path.of(System.getProperty("caravan.root"), "../shared/models");

    @TempDir
    Path folder;

    private Path model;
    private List<Integer> tokens;
    private PromptMedia.Run run;
    private MediaRows rows;
    private float[] reference;

    private void prepare(Path text, String projectorName, ByteString file) throws Exception {
        Path projector = MODELS.resolve("media/mmproj-" + projectorName + ".gguf");
        assumeTrue(Files.exists(projector), "../shared/models/media is absent");
        model = text;
        Load load = Load.newBuilder()
                .setProjectorPath(projector.toString())
                .setThreads(1)
                .setModelHeader(ByteString.copyFrom(Gguf.open(model).encode()))
                .build();
        try (MediaReader reader = MediaReader.start(load, false, (_, _) -> Optional.empty());
                LlamaModel vocabulary = LlamaModel.loadVocabulary(model);
                LlamaServer server = new LlamaServer(model, "--mmproj", projector, "-c", 2048)) {
            Tokenizer tokenizer = new Tokenizer(vocabulary.pointer());
            tokens = reader.tokenize(
                    new Prompt(BEFORE + AFTER, List.of(), true, List.of(new Prompt.Media(BEFORE.length(), file))),
                    tokenizer);
            run = reader.locate(new TokenRequest(
                            "", tokens, List.of(), 1, Sampling.GREEDY, null, false, -1, true, 0, List.of(file)))
                    .from(0);
            rows = run.encoding().get().join();
            String marked =
                    BEFORE + server.call("/props", null).path("media_marker").asText() + AFTER;
            JsonNode answer = server.call(
                    "/completion",
                    Map.of(
                            "prompt",
                            Map.of(
                                    "prompt_string",
                                    marked,
                                    "multimodal_data",
                                    List.of(Base64.getEncoder().encodeToString(file.toByteArray()))),
                            "n_predict",
                            1,
                            "n_probs",
                            tokenizer.size(),
                            "temperature",
                            0,
                            "grammar",
                            "root ::= [a-z]+"));
            assertThat(answer.path("tokens_evaluated").asInt()).isEqualTo(tokens.size());
            reference = new float[tokenizer.size()];
            answer.at("/completion_probabilities/0/top_logprobs")
                    .forEach(entry -> reference[entry.path("id").asInt()] =
                            entry.path("logprob").floatValue());
        }
    }

    /** With the media rows in steps of at most that many. */
    private double errorOf(List<Shard> shards, MediaRows media, int stepRows) throws IOException {
        List<Step> steps = new ArrayList<>();
        for (int at = 0, position = 0; at < tokens.size(); ) {
            boolean inRun = at >= run.start() && at < run.end();
            int end = inRun ? Math.min(run.end(), at + stepRows) : at < run.start() ? run.start() : tokens.size();
            Step step = new Step(end - at);
            if (inRun) {
                step.setMedia(media.slice(at - run.start(), end - at));
            }
            for (; at < end; at++) {
                step.add(tokens.get(at), position, 0, at == tokens.size() - 1);
                position += MediaTokens.sharesPosition(tokens.get(at)) ? 0 : 1;
            }
            steps.add(step);
        }
        List<ShardSpec> specs = new ArrayList<>();
        for (Shard shard : shards) {
            specs.add(TinyModels.cut(model, shard, folder).with(InstanceOptions.withContext(1024), false));
        }
        float[] logits = SplitRun.logits(specs, reference == null ? 320 : reference.length, steps);
        reference = reference == null ? logits : reference;
        return SplitRun.error(centred(reference), centred(logits));
    }

    private static float[] centred(float[] logits) {
        float mean = (float) IntStream.range(0, logits.length)
                .mapToDouble(at -> logits[at])
                .average()
                .orElseThrow();
        float[] centred = new float[logits.length];
        IntStream.range(0, logits.length).forEach(at -> centred[at] = logits[at] - mean);
        return centred;
    }

    private void assertAgree(int stepRows, List<List<Shard>> splits) throws IOException {
        for (List<Shard> shards : splits) {
            assertThat(errorOf(shards, rows, stepRows)).as("%s", shards).isLessThan(BOUND);
        }
    }

    private static List<Shard> stages(Integer... bounds) {
        return TinyModels.stages(List.of(bounds));
    }

    private static List<Shard> twoRanks() {
        return TinyModels.ranks(List.of(1, 1));
    }

    @Test
    void gemmasPicturesAreReadBothWaysAndNotScaled() throws Exception {
        prepare(TinyModels.write(folder, "gemma3", 12), "gemma3", MediaFixtures.picture(100, 70, 1));
        assertAgree(512, List.of(stages(0, 12), stages(0, 6, 12), twoRanks()));
        assertThat(errorOf(stages(0, 6, 12), rows, rows.count() / 2))
                .as("cut into two steps")
                .isGreaterThan(5 * BOUND);
        assertThat(errorOf(
                        stages(0, 6, 12),
                        new MediaRows(rows.count(), rows.width(), rows.values(), List.of(), false),
                        512))
                .as("left causal")
                .isGreaterThan(5 * BOUND);
    }

    @Test
    void qwensPicturesHaveFourPositionsAndDeepstack() throws Exception {
        prepare(MODELS.resolve("media/qwen3vl.gguf"), "qwen3vl", MediaFixtures.picture(96, 48, 2));
        assertAgree(
                7,
                List.of(
                        stages(0, 6),
                        stages(0, 3, 6),
                        stages(0, 2, 6),
                        stages(0, 1, 6),
                        stages(0, 1, 2, 6),
                        twoRanks()));
        int first = rows.positions().getFirst();
        assertThat(errorOf(
                        stages(0, 3, 6),
                        new MediaRows(
                                rows.count(),
                                rows.width(),
                                rows.values(),
                                Collections.nCopies(4 * rows.count(), first),
                                false),
                        512))
                .as("flat positions")
                .isGreaterThan(5 * BOUND);
        IntStream.range(0, rows.count())
                .forEach(row -> rows.values().asSlice((row * 3L + 1) * 256, 512).fill((byte) 0));
        assertThat(errorOf(stages(0, 3, 6), rows, 512)).as("no deepstack").isGreaterThan(5 * BOUND);
    }

    @Test
    void withoutTheLibrariesAPictureIsRefusedWithTheReason() throws IOException {
        System.setProperty("caravan.mtmd", folder.toString());
        Prompt prompt =
                new Prompt("", List.of(), false, List.of(new Prompt.Media(0, MediaFixtures.stored("plain.png"))));
        try (MediaReader reader = MediaReader.start(Load.getDefaultInstance(), false, (_, _) -> Optional.empty());
                LlamaModel vocabulary = LlamaModel.loadVocabulary(TinyModels.write(folder, "llama", 1))) {
            assertThatThrownBy(() -> reader.tokenize(prompt, new Tokenizer(vocabulary.pointer())))
                    .hasMessageContainingAll("no libmtmd", "--mtmd-dir");
        } finally {
            System.clearProperty("caravan.mtmd");
        }
    }

    @Test
    void aSoundIsResampledAndReadInSeveralSteps() throws Exception {
        prepare(MODELS.resolve("stories260K.gguf"), "qwen2a", MediaFixtures.sound(44_100, 2, 30_000));
        assertAgree(256, List.of(stages(0, 5), stages(0, 2, 5)));
    }

    /** Its stages take text through a hook, which has only one position a row. The uncut file is the reference here. */
    @Test
    void glmsStagesTakeFourPositionsToo() throws Exception {
        Path glm = TinyModels.write(
                folder, "glm4", 4, random -> random.set("rope.dimension_sections", List.of(6, 5, 5, 0)));
        prepare(MODELS.resolve("media/qwen3vl.gguf"), "qwen3vl", MediaFixtures.picture(96, 48, 2));
        model = glm;
        tokens = tokens.stream().map(token -> Math.min(token, 319)).toList();
        rows = new MediaRows(rows.count(), 64, rows.values().asSlice(0, rows.count() * 256L), rows.positions(), false);
        reference = null;
        assertAgree(512, List.of(stages(0, 4), stages(0, 2, 4), twoRanks()));
    }
}
