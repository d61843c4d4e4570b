package dev.caravan.worker.compute;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import dev.caravan.shared.generation.Grammar;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.split.ModelCards;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.llama.Offload;
import dev.caravan.worker.probe.Probe;
import dev.caravan.worker.probe.Survey;
import dev.caravan.worker.proof.Proof;
import dev.caravan.worker.proof.Prover;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.sampling.Sampler;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import oshi.hardware.HardwareAbstractionLayer;

/** What has gone wrong on Metal. {@link MetalTest} runs these in a process that has the stand-in. */
final class MetalFaults {
    /** As in the self-test, between two devices. Sums that are paired wrongly are off by 0.1 or more. */
    private static final double TOLERANCE = 1e-2;

    private MetalFaults() {}

    static void proveArchitectures(Path folder, String pattern) throws IOException {
        Prover prover = new Prover(folder, MetalStandIn.GPU.devices(), true);
        List<Proof> proofs = Proof.ofEveryArchitecture(true).stream()
                .filter(proof -> proof.architecture().matches(pattern))
                .toList();
        List<String> faults = new ArrayList<>();
        for (Proof proof : proofs) {
            Proof.Outcome outcome = prover.prove(proof);
            double mixed = proof.way() == Proof.Way.WHOLE ? 0 : errorBesideTheCpu(folder, proof);
            System.out.printf("%s %.1e, and beside the CPU %.1e%n", outcome.sentence(), outcome.error(), mixed);
            if (outcome.fault() != null || !(mixed < TOLERANCE)) {
                faults.add(proof.toString());
            }
        }
        assertThat(proofs).isNotEmpty();
        assertThat(faults).isEmpty();
    }

    /** Gemma 4's mixture has two sums in a layer that do not depend on each other. */
    static void ranksComeToTheirSumsInOneOrderOrFail(Path folder) throws IOException {
        Proof mixture = new Proof("gemma4", 30, Proof.Way.TWO_RANKS);
        assertThat(errorBesideTheCpu(folder, mixture)).isLessThan(TOLERANCE);

        MetalStandIn.set("always reorder", 1);
        assertThatThrownBy(() -> errorBesideTheCpu(folder, mixture))
                .hasMessageContainingAll("Two ranks came to different sums", "dense", "experts");
        MetalStandIn.set("always reorder", 0);

        MetalStandIn.set("reorderings", 0);
        errorBesideTheCpu(folder, new Proof("llama", 2, Proof.Way.TWO_STAGES));
        assertThat(MetalStandIn.get("reorderings"))
                .as("stages keep Metal's own order")
                .isPositive();
    }

    static void onlyTheGpusOwnErrorsFailAStep(Path folder) throws IOException {
        Path file = TinyModels.writeForProof(folder, "llama", 2);
        try (LlamaModel vocabulary = LlamaModel.loadVocabulary(file)) {
            Tokenizer tokenizer = new Tokenizer(vocabulary.pointer());
            TokenRequest request = new TokenRequest(
                    "", List.of(1), List.of(), 1, Sampling.GREEDY, new Grammar("root ::= nope"), false, -1, false);
            List<Throwable> refusals = new ArrayList<>();

            VulkanOffloads.step(
                    file,
                    MetalStandIn.GPU,
                    ".attn_output.weight",
                    _ -> refusals.add(CompletableFuture.supplyAsync(
                                    () -> catchThrowable(() -> new Sampler(tokenizer, request, 64)))
                            .join()));

            assertThat(refusals)
                    .hasSize(2)
                    .allSatisfy(refusal -> assertThat(refusal).hasMessageContaining("not valid GBNF"));
        }
        MetalStandIn.set("fail", 1);
        assertThatThrownBy(() -> VulkanOffloads.step(file, MetalStandIn.GPU, ".attn_output.weight", _ -> {}))
                .hasMessageContainingAll("The GPU failed in a step", "buffer is nil");
        MetalStandIn.set("fail", 0);
    }

    /** By their count, the first GPU would get only layers whose experts are on the CPU. */
    static void gpusAreFilledByBytes(Path folder) throws IOException {
        Path file = TinyModels.writeForProof(folder, "gpt-oss", 24);
        ShardSpec spec =
                TinyModels.cut(file, new Shard.Pipeline(0, 1, 0, 24), folder).on(new Offload(List.of(), 12));
        long[] before = bytesOnGpus();
        try (LlamaModel _ = LlamaModel.load(file, spec.offload(), _ -> {})) {
            assertThat(imbalanceSince(before)).isGreaterThan(2);
        }
        ShardSpec withLittleCache = spec.with(new InstanceOptions(16, 1, KvCacheType.F16, false, null, null), false);
        Gguf header = Gguf.open(file);
        try (LlamaModel _ = LlamaModel.load(
                file, spec.offload(), false, () -> LayerBytes.onGpus(header, withLittleCache), _ -> {})) {
            assertThat(imbalanceSince(before)).isLessThan(1.25);
        }
        for (List<Shard> shards : List.of(
                TinyModels.stages(List.of(0, 24)),
                TinyModels.stages(List.of(0, 14, 24)),
                TinyModels.ranks(List.of(1, 1)))) {
            assertThat(SplitRun.error(
                            SplitRun.logits(file, shards, folder, MetalStandIn.CPU, SplitRun.steps()),
                            SplitRun.logits(file, shards, folder, new Offload(List.of(), 6), SplitRun.steps())))
                    .isLessThan(TOLERANCE);
        }
    }

    static void aVirtualGpuIsLeftOut() {
        HardwareAbstractionLayer hardware = new oshi.nativefree.SystemInfo().getHardware();
        Survey survey =
                Probe.run(new Probe.Order(1, List.of(), "", 0), hardware).survey();

        assertThat(survey.names()).containsExactly("CPU");
        assertThat(survey.problems()).singleElement().asString().contains("Paravirtual", "SIMD-group reduction");
        assertThat(Probe.run(new Probe.Order(1, List.of("mtl0"), "", 0), hardware)
                        .refusal())
                .contains("SIMD-group reduction");
    }

    private static long[] bytesOnGpus() {
        return new long[] {MetalStandIn.get("bytes on MTL0"), MetalStandIn.get("bytes on MTL1")};
    }

    private static double imbalanceSince(long[] before) {
        long first = bytesOnGpus()[0] - before[0];
        long second = bytesOnGpus()[1] - before[1];
        return (double) Math.max(first, second) / (double) Math.min(first, second);
    }

    /** The worse of the two ways to put one half on the GPU and the other on the CPU, against the whole model on the CPU. */
    private static double errorBesideTheCpu(Path folder, Proof proof) throws IOException {
        Path own = Files.createTempDirectory(folder, "mixed");
        Path file = TinyModels.writeForProof(own, proof.architecture(), proof.layers());
        List<Integer> cuts = ModelCards.limits(Gguf.open(file)).pipeline().cuts();
        List<Shard> shards = proof.way() == Proof.Way.TWO_RANKS
                ? TinyModels.ranks(List.of(1, 1))
                : TinyModels.stages(List.of(0, cuts.get(cuts.size() / 2), proof.layers()));
        ShardSpec first = TinyModels.cut(file, shards.getFirst(), own);
        ShardSpec second = TinyModels.cut(file, shards.getLast(), own);
        float[] whole = SplitRun.logits(
                file, TinyModels.stages(List.of(0, proof.layers())), own, MetalStandIn.CPU, SplitRun.steps());
        return Math.max(
                SplitRun.error(
                        whole, SplitRun.logits(List.of(first.on(MetalStandIn.GPU), second.on(MetalStandIn.CPU)), 320)),
                SplitRun.error(
                        whole, SplitRun.logits(List.of(first.on(MetalStandIn.CPU), second.on(MetalStandIn.GPU)), 320)));
    }
}
