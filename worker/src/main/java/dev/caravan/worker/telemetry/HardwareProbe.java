package dev.caravan.worker.telemetry;

import com.fasterxml.jackson.databind.ObjectMapper;
import dev.caravan.shared.build.Build;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.platform.Platform;
import dev.caravan.shared.split.ShardPlan;
import dev.caravan.shared.state.NodeInfo;
import dev.caravan.worker.llama.Device;
import dev.caravan.worker.probe.Probe;
import dev.caravan.worker.probe.Survey;
import dev.caravan.worker.probe.Timings;
import dev.caravan.worker.proof.Proof;
import dev.caravan.worker.proof.Proofs;
import dev.caravan.worker.supervise.ChildRun;
import java.io.File;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds what this node computes on, how fast, and whether it splits models rightly, in short child processes. Timings
 * and a proof that passed are kept in the home. All else is looked at again in every start.
 */
public final class HardwareProbe {
    private static final Logger log = LoggerFactory.getLogger(HardwareProbe.class);
    private static final int VERSION = 2;

    static final ObjectMapper JSON = new ObjectMapper();

    /**
     * The outcome.
     *
     * @param threads what runners compute with
     * @param devices what they compute on
     * @param software with {@code identity}, it changes whenever what was learnt of this machine no longer holds
     */
    public record Result(
            NodeInfo.Hardware hardware, int threads, List<String> devices, String software, String identity) {
        /** @deprecated Use the constructor that takes every component. */
        @Deprecated
        public Result(NodeInfo.Hardware hardware, int threads) {
            this(hardware, threads, List.of(), "", "");
        }
    }

    /** A thread count or a memory limit of 0, or no devices, means what the machine has. */
    public record Choices(int threads, long memoryLimit, List<String> devices) {}

    record Saved(int version, String software, String identity, Timings timings, boolean proved) {}

    private HardwareProbe() {}

    /** @deprecated Use {@link #probe(Path, Machine, Choices)}. */
    @Deprecated
    public static Result probe(Path savedFile, Machine machine, int threads, long memoryLimit) {
        return probe(savedFile, machine, new Choices(threads, memoryLimit, List.of()));
    }

    public static Result probe(Path savedFile, Machine machine, Choices choices) {
        SavedJson<Saved> file = new SavedJson<>(savedFile, Saved.class);
        String software = software();
        // Another build may time or split in another way, so it measures and proves for itself.
        String build = "Caravan " + Build.VERSION + ", " + software;
        Optional<Saved> saved = file.read().filter(found -> found.version == VERSION && found.software.equals(build));
        List<String> warnings = new ArrayList<>();
        Probe.Findings findings = look(choices, saved, warnings);
        Survey survey = Objects.requireNonNull(findings.survey());
        Timings timings = Objects.requireNonNullElseGet(findings.timings(), () -> saved.orElseThrow().timings);
        survey.problems()
                .forEach(problem -> warnings.add(
                        problem + " The node runs on the CPU; --device cpu asks for that without this warning."));

        Map<Sharding, String> refused = new EnumMap<>(Sharding.class);
        boolean proved = saved.filter(known -> known.proved && known.identity.equals(survey.identity()))
                        .isPresent()
                || prove(survey, refused, warnings);
        Saved latest = new Saved(VERSION, build, survey.identity(), timings, proved);
        if (!saved.equals(Optional.of(latest))) {
            file.write(latest);
        }

        MemoryBudget memory = MemoryBudget.of(
                survey, machine.ramTotal(), machine.wholeMachineRam(), choices.memoryLimit, Platform.current());
        Optional.ofNullable(memory.warning()).ifPresent(warnings::add);
        return new Result(
                new NodeInfo.Hardware(
                        survey.machineModel(),
                        survey.devices().stream()
                                .map(Survey.Part::description)
                                .distinct()
                                .collect(Collectors.joining(", ")),
                        String.join(", ", survey.names()),
                        memory.usableBytes(),
                        timings.decodeBytesPerSecond(),
                        timings.promptBytesPerSecond(),
                        memory.pools(),
                        timings.kernels(),
                        Map.copyOf(refused),
                        List.copyOf(warnings)),
                survey.threads(),
                survey.names(),
                software,
                survey.identity());
    }

    /** New timings, if the devices are now much faster than that. */
    static Optional<Timings> timeAgain(Result earlier, double decodeBytesPerSecond) {

        return Optional.ofNullable(
                ask(new Probe.Order(earlier.threads, earlier.devices, earlier.identity, decodeBytesPerSecond))
                        .timings());
    }

    private static Probe.Findings look(Choices choices, Optional<Saved> saved, List<String> warnings) {
        Function<List<String>, Probe.Findings> on = devices -> ask(new Probe.Order(
                choices.threads,
                devices,
                saved.map(Saved::identity).orElse(""),
                saved.map(known -> known.timings.decodeBytesPerSecond()).orElse(0.0)));
        try {
            return on.apply(choices.devices);
        } catch (CaravanException e) {
            if (e.failure() != Failure.INTERNAL || !choices.devices.isEmpty()) {
                throw e;
            }
            Probe.Findings onCpu = on.apply(List.of(Device.CPU_NAME));
            warnings.add(e.getMessage() + " The node runs on the CPU, where they do.");
            return onCpu;
        }
    }

    /** Returns whether all passed. */
    private static boolean prove(Survey survey, Map<Sharding, String> refused, List<String> warnings) {
        log.info(
                "Checking that {} gives the same answers from a split model as from a whole one",
                String.join(", ", survey.names()));
        try {
            List<Proof.Outcome> failed =
                    Proofs.run(Proof.quick(survey.onGpu()), survey.names(), false, _ -> {}).stream()
                            .filter(outcome -> outcome.fault() != null)
                            .toList();
            failed.forEach(outcome -> outcome.proof()
                    .way()
                    .sharding()
                    .ifPresent(sharding -> refused.putIfAbsent(
                            sharding,
                            "%s splits failed their proof on %s, and are not placed there. %s"
                                    .formatted(
                                            sharding == Sharding.TENSOR ? "Tensor" : "Pipeline",
                                            String.join(", ", survey.names()),
                                            outcome.sentence()))));
            failed.stream()
                    .filter(outcome -> outcome.proof().way() == Proof.Way.WHOLE)
                    .findFirst()
                    .ifPresent(outcome -> warnings.add(
                            "This GPU may give wrong answers; --device cpu avoids it. " + outcome.sentence()));
            return failed.isEmpty();
        } catch (IOException e) {
            warnings.add("Splits have not been proved on this device, since the test models could not be written: "
                    + e.getMessage());
            return false;
        }
    }

    /** All that can be seen without native code and that would change a result. */
    private static String software() {
        Map<String, String> deviceChoices = new TreeMap<>(System.getenv());
        deviceChoices.keySet().removeIf(name -> !name.startsWith("GGML_") && !name.endsWith("_VISIBLE_DEVICES"));
        // A package is upgraded in place, so the libraries' path alone would not show it.
        File[] files = Objects.requireNonNullElse(
                new File(System.getProperty("caravan.natives", "natives")).listFiles(), new File[0]);
        return "cuts %d; libraries %08x; %s %s; %d processors; %s"
                .formatted(
                        ShardPlan.VERSION,
                        Stream.of(files)
                                .map(library -> library.getName() + library.length())
                                .sorted()
                                .toList()
                                .hashCode(),
                        System.getProperty("os.arch"),
                        System.getProperty("os.version"),
                        Runtime.getRuntime().availableProcessors(),
                        deviceChoices);
    }

    private static Probe.Findings ask(Probe.Order order) {
        try {
            List<Probe.Findings> found = new ArrayList<>();
            ChildRun.End end = ChildRun.run(
                    ProbeMain.class.getName(),
                    List.of(JSON.writeValueAsString(order)),
                    line -> found.add(JSON.readValue(line, Probe.Findings.class)));
            if (end.exitCode() != 0 || found.isEmpty()) {
                throw new CaravanException(
                        Failure.INTERNAL,
                        "llama.cpp's libraries do not work on this machine's device: their test " + end.explanation());
            }
            String refusal = found.getLast().refusal();
            if (refusal != null) {
                throw new CaravanException(Failure.INVALID_REQUEST, refusal);
            }
            return found.getLast();
        } catch (IOException e) {
            throw new CaravanException(Failure.INTERNAL, "Could not measure this machine: " + e, e);
        }
    }
}
