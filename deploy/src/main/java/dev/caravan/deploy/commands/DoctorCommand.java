package dev.caravan.deploy.commands;

import dev.caravan.api.http.Json;
import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.doctor.BugReport;
import dev.caravan.deploy.doctor.ClusterChecks;
import dev.caravan.deploy.doctor.Finding;
import dev.caravan.deploy.doctor.MachineChecks;
import dev.caravan.deploy.node.PeerConverter;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.state.Endpoint;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** Looks for what would keep a node from working, and says what to do about it. */
@CommandLine.Command(
        name = "doctor",
        description = "Checks this machine, and the cluster if a node is running. Exits with 1 on a fault.",
        footer = {
            "",
            "Examples:",
            "  caravan doctor --peer 192.168.1.20",
            "  caravan doctor --self-test",
            "  caravan doctor --report"
        })
public final class DoctorCommand extends NodeCommand {
    @CommandLine.Option(
            names = "--peer",
            paramLabel = "HOST[:PORT]",
            converter = PeerConverter.class,
            description = "Another machine's cluster port to try; repeatable.")
    List<Endpoint> peers = new ArrayList<>();

    @CommandLine.Option(
            names = "--self-test",
            description = "Prove the splits of every architecture on this device, then measure it and each link.")
    boolean selfTest;

    @CommandLine.Option(
            names = "--report",
            paramLabel = "FILE",
            arity = "0..1",
            fallbackValue = "caravan-report.json",
            description = "Run the self-test, and write a file for a bug report. Default: caravan-report.json.")
    @Nullable
    Path report;

    @CommandLine.Option(
            names = "--device",
            paramLabel = "NAME",
            split = ",",
            defaultValue = "${env:CARAVAN_DEVICE}",
            description = "As for 'caravan start'.")
    @Nullable
    List<String> devices;

    @Override
    void run(NodeClient node) throws IOException {
        boolean thorough = selfTest || report != null;
        MachineChecks machine =
                new MachineChecks(Objects.requireNonNullElse(devices, List.of()), thorough, this::progress);
        ClusterChecks cluster = new ClusterChecks(node, peers, thorough);
        List<Finding> findings = Stream.concat(machine.findings().stream(), cluster.findings().stream())
                .toList();
        print(
                Json.of(findings.stream().map(Finding::json).toList()),
                List.of("CHECK", "RESULT", "DETAIL"),
                findings.stream().map(Finding::cells));
        if (report != null) {
            BugReport.write(report, machine, cluster, homeFolder(), apiKey == null ? List.of() : List.of(apiKey));
            System.err.printf(
                    "Wrote %s. It has your machines' names and addresses, but no key and no prompt.%n",
                    report.toAbsolutePath());
        }
        if (findings.stream().anyMatch(finding -> finding.result() == Finding.Result.FAULT)) {
            throw new CaravanException(Failure.INTERNAL, "There are faults to mend.");
        }
    }
}
