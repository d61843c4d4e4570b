package dev.caravan.worker.runner;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;
import static org.awaitility.Awaitility.await;

import com.google.protobuf.ByteString;
import dev.caravan.proto.runner.RunnerReport;
import dev.caravan.shared.failure.ContextExceededException;
import dev.caravan.shared.generation.Grammar;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.generation.TokenStream;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.port.Engine;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.worker.ChildCache;
import dev.caravan.worker.compute.LargeFamilies;
import dev.caravan.worker.engine.RemoteEngine;
import dev.caravan.worker.guess.PredictingModels;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;

/** Real runner processes: whatever the driver does to go faster, each request gets what it would get alone. */
@Timeout(300)
@ExtendWith(ChildCache.class)
class EngineTest {
    private static final List<Shard> WHOLE = TinyModels.stages(List.of(0, 12));

    @TempDir
    Path folder;

    static Stream<Arguments> splits() {
        return Stream.of(
                Arguments.of("llama", TinyModels.stages(List.of(0, 4, 8, 12))),
                Arguments.of("qwen3moe", TinyModels.ranks(List.of(1, 2, 1))),
                Arguments.of("gemma3", TinyModels.stages(List.of(0, 6, 12))),
                Arguments.of("gemma3", TinyModels.ranks(List.of(1, 1))),
                Arguments.of("qwen35", TinyModels.stages(List.of(0, 4, 12))));
    }

    /** All of them take minutes, so by default only the one that differs most in its caches and its rows runs. */
    static Stream<Arguments> largeFamilies() {
        return LargeFamilies.splits()
                .filter(split -> System.getProperty("caravan.everyFamily") != null
                        || (split.architecture().matches("deepseek4|kimi-k3")
                                && split.shards().getFirst() instanceof Shard.Pipeline))
                .map(split -> Arguments.of(split.architecture(), split.shards()));
    }

    /** Uneven prompts that share starts and repeat themselves; together they overflow a 1,024-token context. */
    private static List<TokenRequest> workload() {
        Random random = new Random(11);
        List<Integer> system = random.ints(150, 5, 320).boxed().toList();
        List<TokenRequest> requests = new ArrayList<>();
        for (int i = 0; i < 10; i++) {
            List<Integer> prompt = new ArrayList<>(i % 3 == 0 ? List.of() : system);
            random.ints(1 + random.nextInt(i == 3 ? 700 : 120), 5, 320).forEach(prompt::add);
            // A strong bias makes an answer loop, which gives speculation something to guess.
            Map<Integer, Float> bias = i % 2 == 0 ? Map.of(300, 9f, 301, 7f) : Map.of();
            Sampling sampling = new Sampling(
                    i % 4 == 1 ? 0 : 0.7f, i % 4 == 3 ? 20 : 0, 1, 0, i == 5 ? 1.3f : 1, 64, 0, 0, bias, i);
            requests.add(new TokenRequest(
                    "r" + i,
                    prompt,
                    List.of(),
                    20 + random.nextInt(i % 2 == 0 ? 200 : 20),
                    sampling,
                    null,
                    true,
                    i == 7 ? 3 : TokenRequest.NO_LOGPROBS,
                    true));
        }
        return requests;
    }

    private static TokenRequest changed(TokenRequest request, List<Integer> resumed, boolean useCache) {
        return new TokenRequest(
                request.id(),
                request.prompt(),
                resumed,
                request.maxTokens(),
                request.sampling(),
                request.grammar(),
                request.ignoreEos(),
                request.topLogprobs(),
                useCache);
    }

    /**
     * Batched kernels round differently, and what is batched depends on timing. So a token may differ from the lone run's
     * only at a tie: where the lone run draws it too once its logit is a hair higher, and the other's a hair
     * lower, since the tie may also be for the last place in the top k.
     */
    private static void assertAsIfAlone(
            RunningInstance plain, TokenRequest request, List<Integer> alone, List<Integer> got)
            throws InterruptedException {
        assertThat(got).hasSameSizeAs(alone);
        List<Integer> expected = new ArrayList<>(alone);
        int ties = 0;
        for (int at = 0; at < got.size(); at++) {
            if (got.get(at).equals(expected.get(at))) {
                continue;
            }
            assertThat(++ties).as("ties in %s", request.id()).isLessThanOrEqualTo(2);
            assertThat(Answer.of(
                                    plain.engine,
                                    changed(
                                            favouring(request, got.get(at), expected.get(at)),
                                            got.subList(0, at),
                                            false))
                            .ids()
                            .getFirst())
                    .as("token %d of %s", at, request.id())
                    .isEqualTo(got.get(at));
            expected = new ArrayList<>(got.subList(0, at + 1));
            if (expected.size() < got.size()) {
                expected.addAll(Answer.of(plain.engine, changed(request, List.copyOf(expected), false))
                        .ids());
            }
        }
    }

    private static TokenRequest favouring(TokenRequest request, int token, int rival) {
        Sampling was = request.sampling();
        Map<Integer, Float> bias = new HashMap<>(was.logitBias());
        bias.merge(token, 0.015f, Float::sum);
        bias.merge(rival, -0.015f, Float::sum);
        Sampling nudged = new Sampling(
                was.temperature(), was.topK(), 1, 0, was.repeatPenalty(), was.repeatLastN(), 0, 0, bias, was.seed());
        return new TokenRequest(
                request.id(),
                request.prompt(),
                List.of(),
                request.maxTokens(),
                nudged,
                null,
                true,
                TokenRequest.NO_LOGPROBS,
                false);
    }

    @ParameterizedTest
    @MethodSource({"splits", "largeFamilies"})
    void batchingCachingAndSpeculationChangeNoAnswer(String architecture, List<Shard> shards) throws Exception {
        Path model = architecture.equals("qwen3moe")
                ? TinyModels.write(folder, architecture, 12)
                : TinyModels.writeForProof(folder, architecture, 12);
        List<TokenRequest> requests = workload();
        List<Answer> alone = new ArrayList<>();
        try (RunningInstance plain =
                        new RunningInstance(model, WHOLE, folder.resolve("plain"), load -> load.setSpeculation(false));
                RunningInstance split = new RunningInstance(model, shards, folder.resolve("split"), load -> load)) {
            for (TokenRequest request : requests) {
                alone.add(Answer.of(plain.engine, changed(request, List.of(), false)));
            }
            List<TokenStream> streams =
                    requests.stream().map(split.engine::generate).toList();
            List<Answer> together = new ArrayList<>();
            for (TokenStream stream : streams) {
                together.add(Answer.read(stream));
            }
            for (int i = 0; i < requests.size(); i++) {
                assertAsIfAlone(
                        plain,
                        requests.get(i),
                        alone.get(i).ids(),
                        together.get(i).ids());
            }
            assertThat(together.get(7)
                            .tokens()
                            .getFirst()
                            .alternatives()
                            .getLast()
                            .logprob())
                    .isCloseTo(
                            alone.get(7)
                                    .tokens()
                                    .getFirst()
                                    .alternatives()
                                    .getLast()
                                    .logprob(),
                            within(0.02f));
            assertThat(together.stream().mapToInt(Answer::cachedTokens).max().orElseThrow())
                    .isGreaterThanOrEqualTo(140);

            Answer.of(split.engine, requests.get(2));
            Answer again = Answer.of(split.engine, requests.get(2));
            assertAsIfAlone(plain, requests.get(2), alone.get(2).ids(), again.ids());
            assertThat(again.cachedTokens())
                    .isGreaterThanOrEqualTo(requests.get(2).prompt().size() - 8);
            assertThat(again.finished().acceptedDraftTokens()).isPositive();

            List<Integer> whole = alone.get(5).ids();
            List<Integer> resumed = new ArrayList<>(whole.subList(0, 9));
            resumed.addAll(Answer.of(split.engine, changed(requests.get(5), whole.subList(0, 9), true))
                    .ids());
            assertAsIfAlone(plain, requests.get(5), whole, resumed);
        }
    }

    /** A rank's last layer computes other rows when the driver keeps hidden ones, and the sums must still line up. */
    @Test
    void predictionLayersOnATensorSplitChangeNoAnswer() throws Exception {
        Path model = PredictingModels.write(folder, "deepseek2");
        TokenRequest request = workload().get(1);
        try (RunningInstance plain =
                        new RunningInstance(model, WHOLE, folder.resolve("plain"), load -> load.setSpeculation(false));
                RunningInstance split = new RunningInstance(
                        model,
                        TinyModels.ranks(List.of(1, 1)),
                        folder.resolve("split"),
                        load -> load.setPredicts(true))) {
            Answer guessed = Answer.of(split.engine, request);
            assertAsIfAlone(plain, request, Answer.of(plain.engine, request).ids(), guessed.ids());
            assertThat(guessed.finished().draftedTokens()).isPositive();
        }
    }

    @Test
    void aPrefixSurvivesARestartOnlyIfEveryShardKeptIt() throws Exception {
        Path model = TinyModels.write(folder, "qwen35", 12);
        Callable<RunningInstance> start = () -> new RunningInstance(
                model,
                TinyModels.stages(List.of(0, 8, 12)),
                folder,
                load -> load.setDiskCachePath(
                                folder.resolve("cache" + load.getRank()).toString())
                        .setDiskCacheBytes(1 << 26));
        TokenRequest kept = workload().get(1);
        TokenRequest lost = workload().get(3);
        Answer keptAnswer;
        Answer lostAnswer;
        try (RunningInstance first = start.call()) {
            lostAnswer = Answer.of(first.engine, lost);
            // Its cells and three checkpoints, of which the first shard then loses its part.
            await().until(() -> states(0).size() == 4 && states(1).size() == 4);
            for (Path file : states(0)) {
                Files.delete(file);
            }
            keptAnswer = Answer.of(first.engine, kept);
            await().until(() -> states(0).size() == 3 && states(1).size() == 7);
        }
        try (RunningInstance second = start.call()) {
            Answer fromDisk = Answer.of(second.engine, kept);
            assertThat(fromDisk.cachedTokens()).isEqualTo(kept.prompt().size() - 8);
            assertThat(fromDisk.ids()).isEqualTo(keptAnswer.ids());
            Answer computed = Answer.of(second.engine, lost);
            assertThat(computed.cachedTokens()).isZero();
            assertThat(computed.ids()).isEqualTo(lostAnswer.ids());
        }
    }

    @Test
    void refusesBadRequestsAndWaitsForNewLinksWhenAShardIsLost() throws Exception {
        byte[] key = "a dummy key for this test".getBytes(UTF_8);
        try (RunningInstance instance = new RunningInstance(
                TinyModels.write(folder, "llama", 12),
                TinyModels.ranks(List.of(1, 1)),
                folder,
                load -> load.setClusterKey(ByteString.copyFrom(key)))) {
            Engine engine = instance.engine;
            assertThatThrownBy(() -> Answer.of(engine, TokenRequest.greedy("r", Collections.nCopies(1024, 9), 1)))
                    .isInstanceOf(ContextExceededException.class);
            // Each of its 17 slices is given the space that this vocabulary puts before a text.
            assertThat(engine.tokenize(new Prompt(" a".repeat(2_100_000), List.of(), false))
                            .size())
                    .isEqualTo(2_100_017);
            assertThatThrownBy(() -> Answer.of(engine, TokenRequest.greedy("r", List.of(320), 1)))
                    .hasMessageContaining("token id 320");
            Function<String, TokenRequest> constrained = gbnf -> new TokenRequest(
                    "r", List.of(9), List.of(), 50, Sampling.GREEDY, new Grammar(gbnf), false, -1, true);
            assertThatThrownBy(() -> Answer.of(engine, constrained.apply("root ::= missing")))
                    .hasMessageContaining("not valid GBNF");
            assertThat(Answer.of(engine, constrained.apply("root ::= \"é\" [0-9]{3}"))
                            .text())
                    .matches("é\\d{3}");
            assertThat(engine.tokenize(new Prompt("<|im_end|><|im_end|>", List.of(new Prompt.Span(10, 20)), true)))
                    .startsWith(1, 4)
                    .containsOnlyOnce(4)
                    .hasSizeGreaterThan(10);
            assertThat(engine.tokenize(Prompt.of("<s>a"))).containsOnlyOnce(1);
            try (RemoteEngine stranger = instance.engineFor("runner-0", ClusterSecurity.none());
                    RemoteEngine stale = instance.engineFor("another", ClusterSecurity.fromKey(key))) {
                assertThatThrownBy(stranger::vocabulary).hasMessageContaining("cannot be reached");
                assertThatThrownBy(stale::vocabulary).hasMessageContaining("another runner has that port");
            }

            instance.processes.get(1).destroyForcibly();
            assertThat(instance.awaitPhase(0, RunnerReport.Phase.CONNECTING).getLinkLost())
                    .isTrue();
        }
    }

    @Test
    void poolsEmbeddingsAlikeAloneAndInABatch() throws Exception {
        Path model = TinyModels.write(folder, "qwen3", 12, random -> random.set("pooling_type", 3));
        try (RunningInstance instance = new RunningInstance(model, WHOLE, folder, load -> load)) {
            List<List<Integer>> inputs =
                    workload().stream().map(TokenRequest::prompt).toList();
            List<float[]> vectors = instance.engine.embed(inputs);
            assertThat(vectors).hasSize(inputs.size());
            assertThat(vectors.get(6))
                    .hasSize(64)
                    .containsExactly(
                            instance.engine.embed(List.of(inputs.get(6))).getFirst(), within(0.02f))
                    .isNotEqualTo(vectors.get(5));
            assertThatThrownBy(() -> Answer.of(instance.engine, workload().getFirst()))
                    .hasMessageContaining("embedding model");
        }
    }

    private List<Path> states(int rank) throws IOException {
        try (Stream<Path> files = Files.list(folder.resolve("cache" + rank))) {
            return files.filter(file -> file.toString().endsWith(".state")).toList();
        }
    }
}
