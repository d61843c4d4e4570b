package dev.caravan.worker.compute;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.platform.engine.discovery.DiscoverySelectors;
import org.junit.platform.launcher.core.LauncherDiscoveryRequestBuilder;
import org.junit.platform.launcher.core.LauncherFactory;
import org.junit.platform.launcher.listeners.SummaryGeneratingListener;
import org.junit.platform.launcher.listeners.TestExecutionSummary;

/** Runs the test classes that are named, and then prints which of ggml's libraries are mapped. */
final class RunTests {
    private RunTests() {}

    public static void main(String[] classes) throws IOException {
        SummaryGeneratingListener listener = new SummaryGeneratingListener();
        LauncherFactory.create()
                .execute(
                        LauncherDiscoveryRequestBuilder.request()
                                .selectors(Stream.of(classes)
                                        .map(DiscoverySelectors::selectClass)
                                        .toList())
                                .build(),
                        listener);
        TestExecutionSummary summary = listener.getSummary();
        PrintWriter out = new PrintWriter(System.out, true, UTF_8);
        summary.printFailuresTo(out, 10);
        out.printf("%d of %d tests passed%n", summary.getTestsSucceededCount(), summary.getTestsFoundCount());
        Files.readAllLines(Path.of("/proc/self/maps")).stream()
                .filter(line -> line.contains("/libggml"))
                .map(line -> "Mapped: " + line.substring(line.lastIndexOf('/') + 1))
                .distinct()
                .forEach(out::println);
        System.exit(summary.getTotalFailureCount() == 0 && summary.getTestsSucceededCount() > 0 ? 0 : 1);
    }
}
