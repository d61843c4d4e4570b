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
import dev.caravan.deploy.demo.DemoCommand;
import dev.caravan.deploy.node.StartCommand;
import dev.caravan.deploy.service.ServiceCommand;
import dev.caravan.shared.build.Build;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.io.UncheckedIOException;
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
            RmCommand.class,
            QuantizeCommand.class,
            DoctorCommand.class,
            ServiceCommand.class,
            BenchCommand.class,
            AutoComplete.GenerateCompletion.class
        })
public final class Caravan implements CommandLine.IVersionProvider {
    /** The exit code for a node that cannot be reached. 1 is any other failure, and 2 a mistake in the command. */
    private static final int UNREACHABLE = 3;

    /** Stands for this class where only one of its subcommands is wanted. */
    @CommandLine.Command(
            name = "caravan",
            mixinStandardHelpOptions = true,
            scope = CommandLine.ScopeType.INHERIT,
            versionProvider = Caravan.class)
    private static final class Bare {}

    public static void main(String[] args) {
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
