package dev.caravan.worker.supervise;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Ascii;
import java.io.IOException;
import java.io.InputStream;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** The end of what a child process printed, kept so that its crash has a cause. */
public final class OutputTail {
    private static final int KEPT_CHARS = 16 << 10;
    private static final int SHOWN_LINES = 3;
    private static final int SHOWN_CHARS = 300;
    private static final Pattern TELLING = Pattern.compile(
            "(?i)assert|abort|error|exception|failed|out of memory|what\\(\\)|(?-i:SIG[A-Z]{3,})|^# C ");
    private static final Map<Integer, String> SIGNALS = Map.of(
            4, "hit an instruction that this processor lacks (SIGILL)",
            6, "aborted (SIGABRT)",
            9, "was killed (SIGKILL), as happens when memory runs out",
            11, "crashed (SIGSEGV)",
            15, "was told to stop (SIGTERM)");

    private final StringBuilder text = new StringBuilder();

    /** Reads the stream to its end on a thread of its own. */
    public Thread follow(InputStream stream) {
        // A read from a pipe would pin a virtual thread's carrier.
        return Thread.ofPlatform().daemon().name("child-output").start(() -> drain(stream));
    }

    void drain(InputStream stream) {
        byte[] buffer = new byte[4096];
        try (stream) {
            for (int count; (count = stream.read(buffer)) >= 0; ) {
                append(new String(buffer, 0, count, UTF_8));
            }
        } catch (IOException closed) {
            // The process has gone, and what it printed before is kept.
        }
    }

    synchronized void append(String more) {
        text.append(more).delete(0, Math.max(0, text.length() - KEPT_CHARS));
    }

    /** Completes a sentence that starts with the process's name. */
    public synchronized String explain(int exitCode) {
        String how = SIGNALS.getOrDefault(exitCode - 128, "exited with code " + exitCode);
        List<String> lines = text.toString()
                .lines()
                .map(String::strip)
                .filter(line -> !line.isEmpty() && ChildJvm.isNews(line))
                .toList();
        // A stack trace may follow the cause, and a cause may use none of the usual words.
        List<String> telling =
                lines.stream().filter(line -> TELLING.matcher(line).find()).toList();
        String words = lines.stream()
                .filter(line -> endOf(telling).contains(line) || endOf(lines).contains(line))
                .distinct()
                .map(line -> Ascii.truncate(line, SHOWN_CHARS, "..."))
                .collect(Collectors.joining(" | "));
        return words.isEmpty() ? how + "." : how + ". Its last output: " + words;
    }

    private static List<String> endOf(List<String> lines) {
        return lines.subList(Math.max(0, lines.size() - SHOWN_LINES), lines.size());
    }
}
