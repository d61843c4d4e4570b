package dev.caravan.worker.runner;

import dev.caravan.proto.runner.Load;
import dev.caravan.proto.runner.SpareMemory;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.Shard;
import dev.caravan.worker.cache.Keeping;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.SpillFolder;
import dev.caravan.worker.compute.LlamaShard;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.driver.ChunkSizes;
import dev.caravan.worker.driver.DriverSettings;
import dev.caravan.worker.driver.Embedder;
import dev.caravan.worker.driver.Scheduler;
import dev.caravan.worker.driver.Workload;
import dev.caravan.worker.guess.DraftSource;
import dev.caravan.worker.guess.GuessSource;
import dev.caravan.worker.guess.PredictionSource;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.llama.Offload;
import dev.caravan.worker.media.MediaReader;
import dev.caravan.worker.shard.Backbone;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** What a driver loads beside its shard, and the work that it sets up each time that its runners are linked. */
final class Driving {
    private final Load load;
    private final ShardSpec spec;
    private final LlamaShard compute;
    private final Tokenizer tokenizer;
    private final MediaReader media;
    private final @Nullable SpillFolder disk;
    private final @Nullable LlamaShard draft;
    private @Nullable DraftSource drafting;

    Driving(Load load, ShardSpec spec, LlamaShard compute, @Nullable SpillFolder disk) throws IOException {
        Path vocabulary = Objects.requireNonNullElse(spec.vocabulary(), spec.model());
        this.load = load;
        this.spec = spec;
        this.compute = compute;
        this.disk = disk;
        this.tokenizer = new Tokenizer(
                (vocabulary.equals(spec.model()) ? compute.model() : LlamaModel.loadVocabulary(vocabulary)).pointer());
        this.media = load.getProjectorPath().isEmpty()
                ? MediaReader.NONE
                : MediaReader.start(
                        load,
                        compute.model().isOnGpu(),
                        (piece, width) -> compute.objectionToMedia(piece.getRows(), width, piece.getBothWays()));
        this.draft = load.getDraftPath().isEmpty() ? null : loadDraft(Path.of(load.getDraftPath()));
    }

    MediaReader media() {
        return media;
    }

    Tokenizer tokenizer() {
        return tokenizer;
    }

    Workload workload(Backbone backbone, Supplier<SpareMemory> spare, Runnable wake) throws IOException {
        if (compute.pools()) {
            return new Embedder(
                    compute, tokenizer, compute.stepRows(), compute.pooling(), load.getParallelSequences(), wake);
        }
        boolean onGpu = compute.model().isOnGpu();
        DriverSettings settings = new DriverSettings(
                load.getContextLength(),
                load.getParallelSequences(),
                load.getSpeculation(),
                (onGpu ? ChunkSizes.GPU : ChunkSizes.CPU).withAtLeast(load.getEfficientRows()));
        boolean sharesOneCache = !compute.hasSeparateCaches();
        PrefixCache cache = new PrefixCache(
                settings.parallelSequences(),
                settings.contextLength() * compute.caches(),
                compute.rewinding(),
                disk,
                new Keeping(
                        spare,
                        sharesOneCache,
                        sharesOneCache && !compute.model().isOnlyRecurrent()));
        return new Scheduler(settings, backbone, tokenizer, cache, guessSources(), media, wake);
    }

    private List<GuessSource> guessSources() throws IOException {
        List<GuessSource> sources = new ArrayList<>(List.of(GuessSource.NGRAMS));
        compute.predictionHead().map(PredictionSource::new).ifPresent(sources::add);
        if (draft != null) {
            Optional.ofNullable(drafting).ifPresent(DraftSource::close);
            draft.reset();
            drafting = new DraftSource(draft, spec.options(), tokenizer.size());
            sources.add(drafting);
        }
        return sources;
    }

    private LlamaShard loadDraft(Path file) throws IOException {
        Shard whole = new Shard.Pipeline(0, 1, 0, Gguf.open(file).layerCount());
        return new LlamaShard(
                new ShardSpec(
                        file,
                        file,
                        null,
                        whole,
                        spec.options(),
                        spec.threads(),
                        new Offload(spec.offload().devices(), 0)),
                null,
                _ -> {});
    }
}
