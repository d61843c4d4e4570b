package dev.caravan.deploy;

import dev.caravan.bench.BenchCommand;
import dev.caravan.deploy.commands.DoctorCommand;
import dev.caravan.deploy.commands.LaunchCommand;
import dev.caravan.deploy.commands.ModelsCommand;
import dev.caravan.deploy.commands.PlaceCommand;
import dev.caravan.deploy.commands.PsCommand;
import dev.caravan.deploy.commands.PullCommand;
import dev.caravan.deploy.commands.QuantizeCommand;
import dev.caravan.deploy.commands.RmCommand;
import dev.caravan.deploy.commands.RunCommand;
import dev.caravan.deploy.commands.StatusCommand;
import dev.caravan.deploy.commands.StopCommand;
import dev.caravan.deploy.commands.UpstreamCommand;
import dev.caravan.deploy.demo.DemoCommand;
import dev.caravan.deploy.node.StartCommand;
import dev.caravan.deploy.service.ServiceCommand;
import dev.caravan.shared.build.Build;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Map;
import java.util.stream.Stream;
import picocli.AutoComplete;
import picocli.CommandLine;

/** The command line. */
@CommandLine.Command(
        name = "caravan",
        description = "Makes a few machines one private LLM server.",
        mixinStandardHelpOptions = true,
        scope = CommandLine.ScopeType.INHERIT,
        versionProvider = Caravan.class,
        subcommands = {
            StartCommand.class,
            DemoCommand.class,
            RunCommand.class,
            LaunchCommand.class,
            StatusCommand.class,
            ModelsCommand.class,
            PullCommand.class,
            PlaceCommand.class,
            PsCommand.class,
            StopCommand.class,
            RmCommand.class,
            UpstreamCommand.class,
            QuantizeCommand.class,
            DoctorCommand.class,
            ServiceCommand.class,
            BenchCommand.class,
            AutoComplete.GenerateCompletion.class
        })
public final class Caravan implements CommandLine.IVersionProvider {
    /** The exit code for a node that cannot be reached. 1 is any other failure, and 2 a mistake in the command. */
    private static final int UNREACHABLE = 3;

    private static final String CARRIERS = "jdk.virtualThreadScheduler.parallelism";

    /** Ollama's commands that have no namesake here. */
    private static final Map<String, String> ELSEWHERE = Map.of(
            "serve", "Start a node with 'caravan start'.",
            "show", "See 'caravan models', or a model's entry at /v1/models/MODEL.",
            "create",
                    "Put the GGUF file in a node's models folder. Its defaults are model settings, on the dashboard's Activity page.",
            "cp", "Give the model an alias in its settings, on the dashboard's Activity page.");

    /** Stands for this class where only one of its subcommands is wanted. */
    @CommandLine.Command(
            name = "caravan",
            mixinStandardHelpOptions = true,
            scope = CommandLine.ScopeType.INHERIT,
            versionProvider = Caravan.class)
    private static final class Bare {}

    public static void main(String[] args) {
        // A virtual thread that hashes, copies or renders keeps its carrier. With carriers to spare, the system shares
        // the cores.
        if (System.getProperty(CARRIERS) == null) {
            System.setProperty(CARRIERS, "256");
        }
        System.exit(commandLineFor(args).execute(args));
    }

    static CommandLine commandLine() {
        return configured(new CommandLine(new Caravan()));
    }

    /** Reading every subcommand's options would take most of a short command's time. Completion needs them all. */
    static CommandLine commandLineFor(String... args) {
        return Stream.of(Caravan.class.getAnnotation(CommandLine.Command.class).subcommands())
                .filter(command -> command != AutoComplete.GenerateCompletion.class
                        && args.length > 0
                        && command.getAnnotation(CommandLine.Command.class)
                                .name()
                                .equals(args[0]))
                .findFirst()
                .map(command -> configured(new CommandLine(new Bare()).addSubcommand(command)))
                .orElseGet(Caravan::commandLine);
    }

    private static CommandLine configured(CommandLine line) {
        CommandLine.IParameterExceptionHandler usual = line.getParameterExceptionHandler();
        line.setParameterExceptionHandler((mistake, args) -> {
            if (args.length == 0 || !ELSEWHERE.containsKey(args[0])) {
                return usual.handleParseException(mistake, args);
            }
            line.getErr().printf("caravan: there is no command '%s'. %s%n", args[0], ELSEWHERE.get(args[0]));
            return CommandLine.ExitCode.USAGE;
        });
        return line.setExpandAtFiles(false)
                .setAllowSubcommandsAsOptionParameters(true)
                .setCaseInsensitiveEnumValuesAllowed(true)
                .setExecutionExceptionHandler((error, command, _) -> {
                    if (!(error instanceof CaravanException
                            || error instanceof IOException
                            || error instanceof UncheckedIOException)) {
                        throw error;
                    }
                    command.getErr()
                            .println("caravan: " + (error instanceof CaravanException ? error.getMessage() : error));
                    return error instanceof CaravanException known && known.failure() == Failure.UNAVAILABLE
                            ? UNREACHABLE
                            : 1;
                });
    }

    @Override
    public String[] getVersion() {
        return new String[] {"Caravan " + Build.VERSION};
    }
}
