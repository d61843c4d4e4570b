package dev.caravan.deploy.node;

import static java.nio.charset.StandardCharsets.UTF_8;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.spi.ILoggingEvent;
import ch.qos.logback.core.AppenderBase;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.slf4j.LoggerFactory;

/** The node's last warnings and errors, kept in its home for a bug report. */
public final class ErrorLog extends AppenderBase<ILoggingEvent> {
    private static final String FILE = "errors.log";
    private static final String HEADING = "# Caravan's last errors, version 1";
    private static final int KEPT = 100;
    private static final int LONGEST_LINE = 1000;

    private final Path file;
    private final Deque<String> lines;

    private ErrorLog(Path home) {
        this.file = home.resolve(FILE);
        this.lines = new ArrayDeque<>(read(home));
    }

    /** Oldest first. */
    public static List<String> read(Path home) {
        try {
            return Files.readAllLines(home.resolve(FILE)).stream()
                    .filter(line -> !line.equals(HEADING))
                    .toList();
        } catch (IOException none) {
            return List.of();
        }
    }

    static ErrorLog keepIn(Path home) {
        ErrorLog log = new ErrorLog(home);
        if (LoggerFactory.getLogger("dev.caravan") instanceof ch.qos.logback.classic.Logger ours) {
            log.setContext(ours.getLoggerContext());
            log.start();
            ours.addAppender(log);
        }
        return log;
    }

    /** An exception's own message is left out, since it may quote a request. */
    @Override
    protected void append(ILoggingEvent event) {
        if (event.getLevel().isGreaterOrEqual(Level.WARN)) {
            note(event.getFormattedMessage()
                    + Optional.ofNullable(event.getThrowableProxy())
                            .map(thrown -> " (%s %s)"
                                    .formatted(
                                            thrown.getClassName(),
                                            Stream.of(thrown.getStackTraceElementProxyArray())
                                                    .limit(3)
                                                    .toList()))
                            .orElse(""));
        }
    }

    synchronized void note(String message) {
        String line = Instant.now() + " " + message.replaceAll("\\R", " ");
        lines.add(line.substring(0, Math.min(line.length(), LONGEST_LINE)));
        while (lines.size() > KEPT) {
            lines.removeFirst();
        }
        Path next = file.resolveSibling(FILE + ".next");
        try {
            Files.write(
                    next,
                    Stream.concat(Stream.of(HEADING), lines.stream())
                            .collect(Collectors.joining("\n", "", "\n"))
                            .getBytes(UTF_8));
            Files.move(next, file, StandardCopyOption.ATOMIC_MOVE);
        } catch (IOException e) {
            // The disk is full, which may be the very error. It is written with the next.
            var _ = next.toFile().delete();
        }
    }
}
