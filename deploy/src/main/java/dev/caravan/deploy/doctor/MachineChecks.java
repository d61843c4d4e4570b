package dev.caravan.deploy.doctor;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.size.ByteSizes;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.worker.proof.Proof;
import dev.caravan.worker.proof.Proofs;
import dev.caravan.worker.telemetry.HardwareProbe;
import dev.caravan.worker.telemetry.Machine;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Checks this machine's Java, kernels and devices. */
public final class MachineChecks {
    private final List<Finding> findings = new ArrayList<>();
    private final List<Proof.Outcome> proofs = new ArrayList<>();
    private NodeInfo.@Nullable Hardware hardware;

    /** The self-test proves every architecture, and measures the device after that. */
    public MachineChecks(List<String> devices, boolean selfTest, Consumer<String> progress) throws IOException {
        findings.add(Finding.ok("Java", Runtime.version() + " in " + System.getProperty("java.home")));
        Path scratch = Files.createTempDirectory("caravan-doctor");
        Path saved = scratch.resolve("hardware.json");
        HardwareProbe.Choices choices = new HardwareProbe.Choices(0, 0, devices);
        try {
            HardwareProbe.Result probed = HardwareProbe.probe(saved, new Machine(), choices);
            if (selfTest) {
                proveEveryArchitecture(probed, progress);
                // It times the device again if the first time was disturbed.
                probed = HardwareProbe.probe(saved, new Machine(), choices);
            }
            hardware = probed.hardware();
            describe(hardware, selfTest);
        } catch (CaravanException e) {
            findings.add(Finding.fault(
                    "llama.cpp",
                    e.getMessage()
                            + (e.failure() == Failure.INTERNAL
                                    ? " Use the package for this platform; from a checkout, delete ~/.cache/caravan/natives and run again."
                                    : "")));
        } finally {
            Files.deleteIfExists(saved);
            Files.deleteIfExists(scratch);
        }
    }

    public List<Finding> findings() {
        return findings;
    }

    List<Proof.Outcome> proofs() {
        return proofs;
    }

    Optional<NodeInfo.Hardware> hardware() {
        return Optional.ofNullable(hardware);
    }

    private void proveEveryArchitecture(HardwareProbe.Result probed, Consumer<String> progress) throws IOException {
        List<Proof> all = Proof.ofEveryArchitecture(isGpu(probed.hardware()));
        proofs.addAll(Proofs.run(
                all,
                probed.devices(),
                true,
                outcome -> progress.accept("Proving " + outcome.proof().architecture())));
        progress.accept("");
        for (Proof.Way way : Proof.Way.values()) {
            List<Proof.Outcome> run = proofs.stream()
                    .filter(outcome -> outcome.proof().way() == way)
                    .toList();
            List<Proof.Outcome> passed =
                    run.stream().filter(outcome -> outcome.fault() == null).toList();
            if (!passed.isEmpty()) {
                findings.add(Finding.ok(
                        "Self-test",
                        String.format(
                                Locale.ROOT,
                                "%d of %d architectures pass %s, within %.1e.",
                                passed.size(),
                                run.size(),
                                way,
                                passed.stream()
                                        .mapToDouble(Proof.Outcome::error)
                                        .max()
                                        .orElseThrow())));
            }
        }
        proofs.stream()
                .filter(outcome -> outcome.fault() != null)
                .forEach(outcome -> findings.add(Finding.fault("Self-test", outcome.sentence())));
    }

    private void describe(NodeInfo.Hardware found, boolean inDetail) {
        findings.add(Finding.ok(
                "llama.cpp", "Its kernels run, and read %s of weights a second.".formatted(ByteSizes.format((long)
                                found.decodeBytesPerSecond()))));
        findings.add(
                isGpu(found)
                        ? Finding.ok(
                                "GPU",
                                "%s (%s), with %s for models."
                                        .formatted(
                                                found.device(),
                                                found.chip(),
                                                ByteSizes.format(found.usableMemoryBytes())))
                        : Finding.note(
                                "GPU",
                                "None is in use. For one on Linux, install its driver and use the Vulkan or CUDA package."));
        if (inDetail) {
            findings.add(Finding.ok(
                    "Speed",
                    String.format(
                            Locale.ROOT,
                            "A prompt runs %.1f times as fast as decoding, from %d rows up. Stopping for a sum takes %.0f microseconds.",
                            found.promptBytesPerSecond() / found.decodeBytesPerSecond(),
                            found.kernels().efficientRows(),
                            found.kernels().stopSeconds() * 1e6)));
        }
        found.warnings().forEach(warning -> findings.add(Finding.note("Device", warning)));
        found.refusedShardings().values().forEach(refusal -> findings.add(Finding.fault("Splits", refusal)));
    }

    private static boolean isGpu(NodeInfo.Hardware found) {
        return !found.device().equals("CPU");
    }
}
