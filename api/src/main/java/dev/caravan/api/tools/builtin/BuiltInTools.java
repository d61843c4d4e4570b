package dev.caravan.api.tools.builtin;

import dev.caravan.api.tools.ServerTool;
import dev.caravan.api.tools.ToolSettings;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.net.URI;
import java.time.InstantSource;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** The tools that need no server. */
public final class BuiltInTools {
    private BuiltInTools() {}

    public static List<ServerTool> named(List<String> names, @Nullable URI searxng) {
        return of(new ToolSettings(List.of(), names, searxng));
    }

    /** A SearXNG address turns the search on by itself, and {@code recall} turns on {@code fetch}. */
    public static List<ServerTool> of(ToolSettings settings) {
        URI searxng = settings.searxng();
        List<String> names = Stream.concat(
                        settings.builtIn().stream(), Stream.ofNullable(searxng).map(_ -> "web_search"))
                .map(name -> name.strip().toLowerCase(Locale.ROOT).replace('-', '_'))
                .filter(name -> !name.isEmpty())
                .toList();
        PageFetch pages = new PageFetch(PublicAddresses::isElsewhereOnTheInternet, settings.conversions());
        Optional<KeptPages> kept = Optional.ofNullable(settings.recall())
                .filter(_ -> names.contains("recall"))
                .map(recall -> new KeptPages(
                        pages, new PageStore(recall.folder(), recall.maxBytes()), InstantSource.system()));
        return Stream.concat(names.stream(), kept.stream().map(_ -> "fetch"))
                .distinct()
                .map(name -> switch (name) {
                    case "calculator" -> Calculator.tool();
                    case "datetime" -> DateAndTime.tool(InstantSource.system());
                    case "fetch" ->
                        PageFetch.tool(kept.<PageFetch.Reader>map(keeping -> keeping::fetch)
                                .orElse(pages::fetch));
                    case "recall" -> new Recall(kept.orElseThrow(() -> invalid("recall needs a folder."))).tool();
                    case "web_search" ->
                        new WebSearch(Optional.ofNullable(searxng)
                                        .orElseThrow(() -> invalid("web_search needs --searxng-url.")))
                                .tool();
                    default ->
                        throw invalid(
                                "There is no built-in tool '%s'. There are calculator, datetime, fetch, recall and web_search."
                                        .formatted(name));
                })
                .toList();
    }

    private static CaravanException invalid(String message) {
        return new CaravanException(Failure.INVALID_REQUEST, message);
    }
}
