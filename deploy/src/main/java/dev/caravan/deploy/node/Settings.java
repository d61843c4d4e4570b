package dev.caravan.deploy.node;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.stream.Stream;
import picocli.CommandLine;
import picocli.CommandLine.Model.OptionSpec;

/** Joins a node's settings: a flag comes before a variable, and a variable before the config file. */
final class Settings {
    private final Map<String, OptionSpec> options = new LinkedHashMap<>();
    private final Map<String, List<String>> values = new LinkedHashMap<>();

    private Settings() {
        new CommandLine(new StartOptions())
                .getCommandSpec()
                .options()
                .forEach(option -> options.put(option.longestName().substring(2), option));
    }

    static StartOptions resolve(CommandLine.ParseResult flags, Map<String, String> environment) throws IOException {
        Settings settings = new Settings();
        for (String name : settings.options.keySet()) {
            if (flags.hasMatchedOption(name)) {
                settings.addFlag(name, flags);
            } else {
                settings.addVariable(name, environment);
            }
        }
        StartOptions first = settings.parse();
        Path file = Objects.requireNonNullElse(first.config, first.home.resolve("caravan.conf"));
        if (first.config != null || Files.exists(file)) {
            Set<String> given = Set.copyOf(settings.values.keySet());
            for (ConfigFile.Line line : ConfigFile.read(file, List.copyOf(settings.options.keySet()))) {
                if (!given.contains(line.name())) {
                    settings.add(line.name(), line.value(), line.place() + ": " + line.name());
                }
            }
        }
        return settings.parse();
    }

    private void addFlag(String name, CommandLine.ParseResult flags) {
        List<String> given = option(name).typeInfo().isBoolean()
                ? List.of(String.valueOf(flags.matchedOptionValue(name, true)))
                : flags.matchedOption(name).stringValues();
        // An ordinary space at a path's end has been quoted on purpose.
        given.forEach(
                value -> add(name, isPath(name) && value.endsWith(" ") ? value : TextFiles.trim(value), "--" + name));
    }

    /** An empty variable counts as unset, as scripts expect. Docker's and systemd's files of them leave comments in. */
    private void addVariable(String name, Map<String, String> environment) {
        String variable = "CARAVAN_" + name.toUpperCase(Locale.ROOT).replace('-', '_');
        String text = environment.getOrDefault(variable, "");
        String value = isPath(name) ? text : ConfigFile.withoutComment(text);
        // A key may hold a comma.
        (option(name).isMultiValue() && !name.endsWith("-key") ? Stream.of(value.split(",", -1)) : Stream.of(value))
                .map(TextFiles::trim)
                .filter(item -> !item.isEmpty())
                .forEach(item -> add(name, item, variable));
    }

    /** Parses as it goes, so that an error can say where its value came from. */
    private void add(String name, String value, String source) {
        if (TextFiles.trim(value).isEmpty()) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, source + " has no value. Give it one, or leave it out.");
        }
        values.computeIfAbsent(name, _ -> new ArrayList<>())
                .add(
                        option(name).typeInfo().isBoolean()
                                ? flag(value)
                                : isPath(name) ? value : value.replaceAll("\\p{Zs}", " "));
        try {
            parse();
        } catch (CommandLine.ParameterException e) {
            throw new CommandLine.ParameterException(e.getCommandLine(), source + ": " + e.getMessage(), e);
        }
    }

    private StartOptions parse() {
        StartOptions parsed = new StartOptions();
        CommandLine parser = new CommandLine(parsed).setExpandAtFiles(false);
        parser.registerConverter(
                Path.class,
                text -> text.startsWith("~/") ? Home.standard().resolveSibling(text.substring(2)) : Path.of(text));
        parser.parseArgs(values.entrySet().stream()
                .flatMap(entry -> entry.getValue().stream().map(value -> "--" + entry.getKey() + "=" + value))
                .toArray(String[]::new));
        return parsed;
    }

    private OptionSpec option(String name) {
        return Objects.requireNonNull(options.get(name));
    }

    private boolean isPath(String name) {
        return List.of(option(name).auxiliaryTypes()).contains(Path.class);
    }

    private static String flag(String value) {
        return value.matches("(?i)1|yes|on") ? "true" : value.matches("(?i)0|no|off") ? "false" : value;
    }
}
