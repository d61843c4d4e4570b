package dev.caravan.worker.media;

import static java.lang.foreign.ValueLayout.JAVA_FLOAT;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.fasterxml.jackson.databind.JsonNode;
import com.google.protobuf.ByteString;
import dev.caravan.proto.runner.Load;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.ChildCache;
import dev.caravan.worker.compute.MediaRows;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.proof.GeneratedModels;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Base64;
import java.util.Collections;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.SplittableRandom;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/**
 * The real encoder's rows through whole and cut models, against llama-server's logits.
 *
 * <p>The bound is the model's own rounding, on the kernels at hand. Other batch sizes are no measure of that, since many
 * kernels then add in the same order. So the whole model reads copies of the rows that are nudged by less than half
 * precision's step, which tips roundings throughout.
 */
@Timeout(120)
@ExtendWith(ChildCache.class)
class MediaLogitsTest {
    private static final int VOCABULARY = 320;
    private static final int ONE_STEP = InstanceOptions.MAX_STEP_TOKENS;
    private static final float NUDGE = 0x1p-13f;
    private static final int COPIES = 8;

    /** Errors are squares, so this allows twice the distance of the furthest copy. */
    private static final int HEADROOM = 4;

    /** How many times the bound a run must be off that is wrong on purpose. */
    private static final int MARGIN = 10;

    @TempDir
    Path folder;

    private Path model;
    private List<Shard> whole;
    private MediaPrompt prompt;
    private float[] reference;
    private double bound;

    /** Takes llama-server's logits for the first file as the reference, and returns a prompt for each file. */
    private List<MediaPrompt> prepare(Path text, Path projector, ByteString... files) throws Exception {
        try (ExecutorService beside = Executors.newSingleThreadExecutor()) {
            Future<JsonNode> answer = beside.submit(() -> askLlamaServer(text, projector, files[0]));
            List<MediaPrompt> prompts = MediaPrompt.encode(text, projector, List.of(files));
            measureRounding(text, prompts.getFirst());
            assertThat(answer.get().path("tokens_evaluated").asInt())
                    .isEqualTo(prompt.tokens().size());
            reference = new float[VOCABULARY];
            answer.get()
                    .at("/completion_probabilities/0/top_logprobs")
                    .forEach(entry -> reference[entry.path("id").asInt()] =
                            entry.path("logprob").floatValue());
            return prompts;
        }
    }

    private static JsonNode askLlamaServer(Path model, Path projector, ByteString file) throws Exception {
        try (LlamaServer server = new LlamaServer(model, "--mmproj", projector, "-c", 2048)) {
            String marker = server.call("/props", null).path("media_marker").asText();
            return server.call(
                    "/completion",
                    Map.of(
                            "prompt",
                            Map.of(
                                    "prompt_string",
                                    MediaPrompt.BEFORE + marker + MediaPrompt.AFTER,
                                    "multimodal_data",
                                    List.of(Base64.getEncoder().encodeToString(file.toByteArray()))),
                            "n_predict",
                            1,
                            "n_probs",
                            VOCABULARY,
                            "temperature",
                            0,
                            "grammar",
                            "root ::= [a-z]+"));
        }
    }

    /** Sets the bound, and takes the whole model's logits as the reference. */
    private void measureRounding(Path text, MediaPrompt encoded) throws IOException {
        model = text;
        whole = stages(
                0, ModelCards.describe(new ModelId("m"), "", Gguf.open(model)).layerCount());
        prompt = encoded;
        reference = logits(whole, prompt, ONE_STEP);
        SplittableRandom random = new SplittableRandom(1);
        for (int copy = 0; copy < COPIES; copy++) {
            float[] values = prompt.rows().values().toArray(JAVA_FLOAT);
            for (int at = 0; at < values.length; at++) {
                values[at] *= 1 + random.nextFloat(-NUDGE, NUDGE);
            }
            bound = Math.max(bound, HEADROOM * errorOf(whole, withValues(values), ONE_STEP));
        }
        assertThat(bound).as("the bound").isPositive().isFinite();
    }

    private MediaPrompt withValues(float[] values) {
        MediaRows rows = prompt.rows();
        MemorySegment copy = Arena.ofAuto().allocateFrom(JAVA_FLOAT, values);
        return prompt.with(new MediaRows(rows.count(), rows.width(), copy, rows.positions(), rows.bothWays()));
    }

    private MediaPrompt causalAt(List<Integer> positions) {
        MediaRows rows = prompt.rows();
        return prompt.with(new MediaRows(rows.count(), rows.width(), rows.values(), positions, false));
    }

    private float[] logits(List<Shard> shards, MediaPrompt input, int stepRows) throws IOException {
        List<ShardSpec> specs = new ArrayList<>();
        for (Shard shard : shards) {
            specs.add(TinyModels.cut(model, shard, folder).with(InstanceOptions.withContext(1024), false));
        }
        return SplitRun.logits(specs, VOCABULARY, input.steps(stepRows));
    }

    private double errorOf(List<Shard> shards, MediaPrompt input, int stepRows) throws IOException {
        return SplitRun.error(centred(reference), centred(logits(shards, input, stepRows)));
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
            assertThat(printed(shards, errorOf(shards, prompt, stepRows)))
                    .as("%s", shards)
                    .isLessThan(bound);
        }
    }

    private void assertFarOff(String mistake, double error) {
        assertThat(printed(mistake, error)).as(mistake).isGreaterThan(MARGIN * bound);
    }

    private double printed(Object what, double error) {
        System.out.printf(Locale.ROOT, "%s: error %.1e, bound %.1e, %s%n", model.getFileName(), error, bound, what);
        return error;
    }

    private static List<Shard> stages(Integer... bounds) {
        return TinyModels.stages(List.of(bounds));
    }

    private static List<Shard> twoRanks() {
        return TinyModels.ranks(List.of(1, 1));
    }

    private Path writeQwen() throws IOException {
        return GeneratedModels.write(
                folder, "qwen3vl", 6, random -> random.set("n_deepstack_layers", RandomProjector.DEEPSTACK_LAYERS));
    }

    @Test
    void gemmasPicturesAreReadBothWaysAndNotScaled() throws Exception {
        MediaPrompt other = prepare(
                        TinyModels.write(folder, "gemma3", 12),
                        RandomProjector.gemma3(folder.resolve("mmproj.gguf")),
                        MediaFixtures.picture(100, 70, 1),
                        MediaFixtures.picture(100, 70, 2))
                .getLast();
        List<Shard> halves = stages(0, 6, 12);
        assertAgree(ONE_STEP, List.of(whole, halves, twoRanks()));
        assertFarOff("another picture", errorOf(halves, other, ONE_STEP));
        assertFarOff("cut into two steps", errorOf(halves, prompt, prompt.rows().count() / 2));
        assertFarOff("left causal", errorOf(halves, causalAt(List.of()), ONE_STEP));
    }

    @Test
    void qwensPicturesHaveFourPositionsAndDeepstack() throws Exception {
        MediaPrompt other = prepare(
                        writeQwen(),
                        RandomProjector.qwen3vl(folder.resolve("mmproj.gguf")),
                        MediaFixtures.picture(96, 48, 2),
                        MediaFixtures.picture(96, 48, 3))
                .getLast();
        List<Shard> halves = stages(0, 3, 6);
        assertAgree(7, List.of(whole, halves, stages(0, 2, 6), stages(0, 1, 6), stages(0, 1, 2, 6), twoRanks()));
        assertFarOff("another picture", errorOf(halves, other, ONE_STEP));
        MediaRows rows = prompt.rows();
        List<Integer> flat =
                Collections.nCopies(4 * rows.count(), rows.positions().getFirst());
        assertFarOff("flat positions", errorOf(halves, causalAt(flat), ONE_STEP));
        float[] shallow = rows.values().toArray(JAVA_FLOAT);
        IntStream.range(0, shallow.length).filter(at -> at % rows.width() >= 64).forEach(at -> shallow[at] = 0);
        assertFarOff("no deepstack", errorOf(halves, withValues(shallow), ONE_STEP));
    }

    @Test
    void withoutTheLibrariesAPictureIsRefusedWithTheReason() throws IOException {
        System.setProperty("caravan.mtmd", folder.toString());
        Prompt picture =
                new Prompt("", List.of(), false, List.of(new Prompt.Media(0, MediaFixtures.stored("plain.png"))));
        try (MediaReader reader = MediaReader.start(Load.getDefaultInstance(), false, (_, _) -> Optional.empty());
                LlamaModel vocabulary = LlamaModel.loadVocabulary(TinyModels.write(folder, "llama", 1))) {
            assertThatThrownBy(() -> reader.tokenize(picture, new Tokenizer(vocabulary.pointer())))
                    .hasMessageContainingAll("no libmtmd", "--mtmd-dir");
        } finally {
            System.clearProperty("caravan.mtmd");
        }
    }

    @Test
    void aSoundIsResampledAndReadInSeveralSteps() throws Exception {
        prepare(
                TinyModels.write(folder, "llama", 5),
                RandomProjector.qwen2Audio(folder.resolve("mmproj.gguf")),
                MediaFixtures.sound(44_100, 2, 30_000));
        assertAgree(256, List.of(whole, stages(0, 2, 5)));
        float[] values = prompt.rows().values().toArray(JAVA_FLOAT);
        int perStep = 256 * prompt.rows().width();
        System.arraycopy(values, 0, values, perStep, perStep);
        assertFarOff("the first step's rows in the second", errorOf(stages(0, 2, 5), withValues(values), 256));
    }

    /** Its stages take text through a hook, which has only one position a row. The uncut file is the reference here. */
    @Test
    void glmsStagesTakeFourPositionsToo() throws Exception {
        MediaPrompt qwens = MediaPrompt.encode(
                        writeQwen(),
                        RandomProjector.qwen3vl(folder.resolve("mmproj.gguf")),
                        List.of(MediaFixtures.picture(96, 48, 2)))
                .getFirst();
        MediaRows rows = qwens.rows();
        measureRounding(
                TinyModels.write(
                        folder, "glm4", 4, random -> random.set("rope.dimension_sections", List.of(6, 5, 5, 0))),
                qwens.with(new MediaRows(
                        rows.count(), 64, rows.values().asSlice(0, rows.count() * 256L), rows.positions(), false)));
        assertAgree(ONE_STEP, List.of(stages(0, 2, 4), twoRanks()));
        List<Integer> flat =
                Collections.nCopies(4 * rows.count(), rows.positions().getFirst());
        assertFarOff("flat positions", errorOf(stages(0, 2, 4), causalAt(flat), ONE_STEP));
    }
}
