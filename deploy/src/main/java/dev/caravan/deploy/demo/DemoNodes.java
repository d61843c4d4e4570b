package dev.caravan.deploy.demo;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.deploy.client.NodeClient;
import dev.caravan.deploy.node.StartCommand;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.worker.supervise.ChildJvm;
import java.io.BufferedReader;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.stream.Stream;

/** The demo's node processes, in a folder that goes when they do. */
final class DemoNodes implements AutoCloseable {
    private static final String MAIN_CLASS = "dev.caravan.deploy.Caravan";

    private final Path folder = Files.createTempDirectory("caravan-demo");
    private final List<Process> processes = new CopyOnWriteArrayList<>();

    DemoNodes(Path model) throws IOException {
        Path models = Files.createDirectory(folder.resolve("models"));
        for (Path part : Gguf.filesOf(model)) {
            String name = String.valueOf(part.getFileName());
            Files.createSymbolicLink(
                    models.resolve(name.toLowerCase(Locale.ROOT).endsWith(".gguf") ? name : name + ".gguf"),
                    part.toAbsolutePath());
        }
    }

    /** Returns once the node has joined the earlier ones. */
    NodeClient start(int threads) throws IOException {
        String name = "node-" + (processes.size() + 1);
        // They share a device, so one measures it for all.
        Path measured = folder.resolve("node-1/hardware.json");
        if (Files.exists(measured)) {
            Files.copy(measured, Files.createDirectory(folder.resolve(name)).resolve("hardware.json"));
        }
        Process process = ChildJvm.start(
                MAIN_CLASS,
                "start",
                "--home",
                folder.resolve(name).toString(),
                "--name",
                name,
                "--cluster",
                String.valueOf(folder.getFileName()),
                "--models-dir",
                folder.resolve("models").toString(),
                "--threads",
                Integer.toString(threads));
        processes.add(process);
        Thread.ofVirtual()
                .start(() -> process.errorReader(UTF_8)
                        .lines()
                        .filter(ChildJvm::isNews)
                        .forEach(System.err::println));
        BufferedReader output = process.inputReader(UTF_8);
        return output.lines()
                .filter(line -> line.startsWith(StartCommand.API_LINE))
                .findFirst()
                .map(line -> new NodeClient(
                        line.substring(StartCommand.API_LINE.length()), System.getenv("CARAVAN_API_KEY")))
                .orElseThrow(() -> new CaravanException(Failure.INTERNAL, name + " did not start."));
    }

    void awaitEnd() {
        processes.forEach(process -> process.onExit().join());
    }

    @Override
    public synchronized void close() {
        processes.forEach(process -> process.toHandle().destroy());
        awaitEnd();
        try (Stream<Path> files = Files.exists(folder) ? Files.walk(folder) : Stream.empty()) {
            for (Path file : files.sorted(Comparator.reverseOrder()).toList()) {
                Files.deleteIfExists(file);
            }
        } catch (IOException e) {
            System.err.println("Could not remove " + folder + ": " + e);
        }
    }
}
