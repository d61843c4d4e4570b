package dev.caravan.worker.guess;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import dev.caravan.proto.runner.SpareMemory;
import dev.caravan.shared.generation.Grammar;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.Keeping;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.driver.ChunkSizes;
import dev.caravan.worker.driver.DriverSettings;
import dev.caravan.worker.driver.Scheduler;
import dev.caravan.worker.media.MediaReader;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.shard.RingInProcess;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/** A tiny model cut as asked, beside the uncut one that says what its answers must be. */
final class GuessingRig implements AutoCloseable {
    static final InstanceOptions OPTIONS = new InstanceOptions(512, 4, KvCacheType.F16, true, null, null);
    private static final int LAYERS = 12;

    final RingInProcess ring;
    final Tokenizer tokenizer;
    private final RingInProcess uncut;

    GuessingRig(Path model, List<Integer> bounds, boolean predicts) throws IOException {
        this(model, ringOf(model, bounds, predicts));
    }

    static GuessingRig withSnapshots(Path model, int depth, boolean predicts) throws IOException {
        ShardSpec whole = TinyModels.cut(model, new Shard.Pipeline(0, 1, 0, LAYERS), model.getParent());
        return new GuessingRig(
                model, new RingInProcess(List.of(whole.with(OPTIONS, predicts).withSnapshots(depth))));
    }

    private GuessingRig(Path model, RingInProcess ring) throws IOException {
        this.ring = ring;
        uncut = ringOf(model, List.of(0, LAYERS), false);
        tokenizer = new Tokenizer(uncut.driver().model().pointer());
    }

    static RingInProcess ringOf(Path model, List<Integer> bounds, boolean predicts) throws IOException {
        List<ShardSpec> specs = new ArrayList<>();
        for (Shard shard : TinyModels.stages(bounds)) {
            specs.add(TinyModels.cut(model, shard, model.getParent()).with(OPTIONS, predicts));
        }
        return new RingInProcess(specs);
    }

    /** Warm, so that every token depends on its draw, and with logprobs, which show a wrong cache that a token would hide. */
    static TokenRequest request(List<Integer> prompt, int tokens, long seed, Grammar grammar) {
        return new TokenRequest(
                "r",
                prompt,
                List.of(),
                tokens,
                new Sampling(1, 0, 1, 0, 1, 64, 0, 0, Map.of(), seed),
                grammar,
                grammar == null,
                0,
                true);
    }

    Scheduler scheduler(long seed, double rowCost, GuessSource source) throws IOException {
        return scheduler(seed, rowCost, source, 1024);
    }

    Scheduler scheduler(long seed, double rowCost, GuessSource source, int spareCells) throws IOException {
        return scheduler(ring, seed, rowCost, List.of(source), spareCells);
    }

    Answers.Collected plainAnswer(TokenRequest request) throws IOException {
        return Answers.of(scheduler(uncut, 0, 1, List.of(), 0), request);
    }

    /** The uncut model scores the answer's own tokens, so a tie that rounding tips cannot fail this. */
    void assertScoresAsUncut(TokenRequest request, Answers.Collected answer) throws IOException {
        List<Integer> text =
                Stream.concat(request.prompt().stream(), answer.ids().stream()).toList();
        List<TokenEvent.Candidate> scored = plainAnswer(new TokenRequest(
                        "s",
                        text,
                        List.of(),
                        0,
                        Sampling.GREEDY,
                        null,
                        true,
                        0,
                        false,
                        answer.tokens.size(),
                        List.of()))
                .tokens;
        assertThat(scored).hasSameSizeAs(answer.tokens);
        for (int at = 0; at < scored.size(); at++) {
            assertThat(answer.tokens.get(at).logprob())
                    .as("token %d", at)
                    .isCloseTo(scored.get(at).logprob(), within(0.02f));
        }
    }

    private Scheduler scheduler(
            RingInProcess backbone, long seed, double rowCost, List<GuessSource> sources, int spareCells)
            throws IOException {
        backbone.restart(seed, rowCost);
        int caches = backbone.driver().caches();
        PrefixCache cache = new PrefixCache(
                OPTIONS.parallelSequences(),
                OPTIONS.contextLength() * caches,
                backbone.driver().rewinding(),
                null,
                new Keeping(
                        () -> SpareMemory.newBuilder()
                                .addShards(SpareMemory.OfShard.newBuilder()
                                        .setBytes(spareCells)
                                        .setCellBytes(1)
                                        .setCheckpointBytes(100))
                                .build(),
                        caches == 1,
                        caches == 1));
        return new Scheduler(
                new DriverSettings(OPTIONS.contextLength(), OPTIONS.parallelSequences(), true, ChunkSizes.CPU),
                backbone,
                tokenizer,
                cache,
                sources,
                MediaReader.NONE,
                () -> {});
    }

    @Override
    public void close() {
        ring.close();
        uncut.close();
    }
}
