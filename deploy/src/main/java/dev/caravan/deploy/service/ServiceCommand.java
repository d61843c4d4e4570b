package dev.caravan.deploy.service;

import dev.caravan.deploy.node.Home;
import dev.caravan.deploy.node.StartCommand;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.platform.Platform;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Objects;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** Makes a node start with the user's session. */
@CommandLine.Command(
        name = "service",
        description = "Runs a node as a launchd or systemd user service.",
        footer = {"", "Example:", "  caravan service install -- --lan --memory 48G"})
public final class ServiceCommand {
    private static final boolean MAC =
            System.getProperty("caravan.os", System.getProperty("os.name")).startsWith("Mac");

    @CommandLine.Command(
            name = "install",
            description =
                    "Writes the service's file, and prints the command that starts it. Flags after -- are for 'caravan start'.")
    int install(@CommandLine.Parameters(paramLabel = "FLAG") @Nullable List<String> given) throws IOException {
        List<String> flags = Objects.requireNonNullElse(given, List.of());
        new CommandLine(new StartCommand()).parseArgs(flags.toArray(String[]::new));
        if (flags.stream().anyMatch(flag -> flag.matches("--(cluster|api|inference)-key(=.*)?"))) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, "A service's file is no place for a key. Use the flag's -file form.");
        }
        List<String> command = Stream.concat(
                        Stream.of(System.getProperty("caravan.launcher", "caravan"), "start"), flags.stream())
                .toList();
        // A service gets a bare PATH, without the Java and the npx that this shell has.
        String path = Objects.requireNonNullElse(System.getenv("PATH"), "/usr/bin:/bin");
        Files.createDirectories(Objects.requireNonNull(file().getParent()));
        Files.writeString(
                file(),
                MAC
                        ? ServiceFiles.launchd(
                                command, Home.standard().resolveSibling("Library/Logs/caravan.log"), path)
                        : ServiceFiles.systemd(command, path));
        System.out.printf(
                "Wrote %s. To start it now and at every login:%n  %s%n",
                file(),
                MAC
                        ? "launchctl bootstrap gui/$(id -u) '" + file() + "'"
                        : "systemctl --user enable --now caravan && loginctl enable-linger");
        Platform.current().adviceOnService().ifPresent(System.out::println);
        return 0;
    }

    @CommandLine.Command(
            name = "uninstall",
            description = "Deletes the service's file, and prints the command that stops it.")
    int uninstall() throws IOException {
        System.out.println(
                Files.deleteIfExists(file())
                        ? "Deleted %s. To stop the node:%n  %s"
                                .formatted(
                                        file(),
                                        MAC
                                                ? "launchctl bootout gui/$(id -u)/" + ServiceFiles.LABEL
                                                : "systemctl --user stop caravan")
                        : "No service is installed.");
        return 0;
    }

    private static Path file() {
        return Home.standard()
                .resolveSibling(
                        MAC
                                ? "Library/LaunchAgents/" + ServiceFiles.LABEL + ".plist"
                                : ".config/systemd/user/caravan.service");
    }
}
