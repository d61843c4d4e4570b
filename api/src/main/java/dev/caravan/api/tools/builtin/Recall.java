package dev.caravan.api.tools.builtin;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.api.budget.Relevance;
import dev.caravan.api.budget.Sections;
import dev.caravan.api.tools.ServerTool;
import dev.caravan.api.tools.ToolCaller;
import dev.caravan.api.tools.ToolResult;
import java.io.IOException;
import java.time.Duration;
import java.time.ZoneOffset;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Searches the pages that one key has fetched, and shows the best sections, each with its page and its id. */
record Recall(KeptPages pages) {
    private static final int MOST_PAGES_READ = 16;
    private static final int MOST_CHARACTERS_READ = 2 << 20;
    private static final int MOST_SECTIONS_FOUND = 6;
    private static final int LONGEST_NAME = 100;
    /** On the safe side, for prose and for code. */
    private static final int BYTES_A_TOKEN = 3;

    private static final Duration LONGEST_CHECK = Duration.ofSeconds(8);
    private static final Pattern ID = Pattern.compile("([0-9a-f]{12})(?:\\.(\\d{1,6}))?");
    private static final Pattern BEFORE_A_HEADING = Pattern.compile("\\n(?=#{1,6} |\\[Page \\d+])");

    private record Section(Page page, int number, String heading, String text) {}

    ServerTool tool() {
        return ServerTool.builtIn(
                "recall",
                "Searches the web pages that were fetched before, also in other conversations.",
                ServerTool.Action.perCaller(caller -> arguments -> call(
                        caller,
                        arguments.at("query").text(""),
                        arguments.at("id").text(""))),
                new ServerTool.Argument("query", "Words to look for", false),
                new ServerTool.Argument("id", "A section of an earlier result, to read on from", false));
    }

    ToolResult call(ToolCaller caller, String query, String id) throws IOException, InterruptedException {
        if (!id.isBlank()) {
            return readOn(caller, id);
        }
        if (query.isBlank()) {
            return ToolResult.failure("Give a query or an id.");
        }
        List<Section> found = search(caller.keyId(), query);
        if (checkStale(caller.keyId(), found)) {
            found = search(caller.keyId(), query);
        }
        return found.isEmpty() ? ToolResult.of("No page that was fetched has those words.") : show(found, caller);
    }

    private ToolResult readOn(ToolCaller caller, String asked) throws IOException {
        Matcher id = ID.matcher(asked.toLowerCase(Locale.ROOT));
        Optional<Page> page = id.find() ? pages.store().get(caller.keyId(), id.group(1)) : Optional.empty();
        if (page.isEmpty()) {
            return ToolResult.failure("No page has the id %s. Search again.".formatted(asked));
        }
        List<Section> sections = sectionsOf(page.get());
        int first = id.group(2) == null ? 1 : Integer.parseInt(id.group(2));
        return first < 1 || first > sections.size()
                ? ToolResult.failure("That page has sections 1 to %d.".formatted(sections.size()))
                : show(sections.subList(first - 1, sections.size()), caller);
    }

    private List<Section> search(String keyId, String query) throws IOException {
        List<Section> sections = new ArrayList<>();
        long characters = 0;
        for (String id :
                pages.store().find(keyId, query).stream().limit(MOST_PAGES_READ).toList()) {
            Optional<Page> page =
                    characters < MOST_CHARACTERS_READ ? pages.store().get(keyId, id) : Optional.empty();
            if (page.isPresent()) {
                characters += page.get().text().length();
                sections.addAll(sectionsOf(page.get()));
            }
        }
        return Relevance.matching(
                        sections.stream()
                                .map(section -> section.heading + "\n" + section.text)
                                .toList(),
                        query)
                .stream()
                .limit(MOST_SECTIONS_FOUND)
                .map(sections::get)
                .toList();
    }

    /** Returns whether any page was stale. One whose server is slow is shown as it is kept. */
    private boolean checkStale(String keyId, List<Section> found) throws InterruptedException {
        List<Callable<ToolResult>> checks = found.stream()
                .map(Section::page)
                .filter(pages::isStale)
                .map(Page::address)
                .distinct()
                .<Callable<ToolResult>>map(address -> () -> pages.fetch(keyId, address))
                .toList();
        ExecutorService threads = Executors.newVirtualThreadPerTaskExecutor();
        try {
            threads.invokeAll(checks, LONGEST_CHECK.toSeconds(), TimeUnit.SECONDS);
        } finally {
            threads.shutdownNow();
        }
        return !checks.isEmpty();
    }

    /** Each heading starts a section, and holds until the next. Before the first, the page's title does. */
    private static List<Section> sectionsOf(Page page) {
        List<Section> sections = new ArrayList<>();
        for (String part : BEFORE_A_HEADING.split(page.text(), -1)) {
            String heading = part.lines().findFirst().orElse("").replaceFirst("^#+ ", "");
            Sections.of(part)
                    .forEach(text -> sections.add(new Section(page, sections.size() + 1, heading, text.strip())));
        }
        return sections;
    }

    private static ToolResult show(List<Section> sections, ToolCaller caller) {
        StringBuilder shown = new StringBuilder("Call recall with a section's id to read on from it.");
        int room = caller.tokens() * BYTES_A_TOKEN - shown.length();
        for (Section section : sections) {
            String entry = "\n\n[%s.%d] %s, section \"%s\", as of %tF\n%s"
                    .formatted(
                            section.page.id(),
                            section.number,
                            section.page.source(),
                            Sections.head(section.heading, Math.min(section.heading.length(), LONGEST_NAME)),
                            section.page.checkedAt().atOffset(ZoneOffset.UTC),
                            section.text);
            while (section.equals(sections.getFirst()) && !entry.isEmpty() && entry.getBytes(UTF_8).length > room) {
                entry = Sections.head(entry, entry.length() * 7 / 8);
            }
            room -= entry.getBytes(UTF_8).length;
            if (room < 0) {
                break;
            }
            shown.append(entry);
        }
        return ToolResult.of(shown.toString());
    }
}
