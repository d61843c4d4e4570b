package dev.caravan.api.budget;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.Role;
import dev.caravan.api.chat.ToolCall;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.Stream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ContextBudgetTest {
    /** A token is four characters, and a message costs four more. */
    private record Quarters(int contextLength) implements Ruler {
        @Override
        public int tokensIn(String text) {
            return Math.ceilDiv(text.length(), 4);
        }

        @Override
        public int tokensIn(Conversation conversation) {
            return conversation.messages().stream()
                    .mapToInt(message -> 4 + tokensIn(message.text()))
                    .sum();
        }
    }

    private static final Ruler RULER = new Quarters(4096);
    private static final Excerpts EXCERPTS = new Excerpts(RULER, null);

    private static List<Message> fit(List<Message> messages) {
        return new ContextBudget(RULER, EXCERPTS)
                .fit(Conversation.of(messages), Integer.MAX_VALUE)
                .messages();
    }

    private static String prose(Random random, int length) {
        List<String> parts = List.of("sand ", "dune ", "\uD83D\uDC2A", "oasis. ", "\n", "\n\n", "\u7802\u6F20", "x");
        StringBuilder text = new StringBuilder();
        int kinds = 1 + random.nextInt(parts.size());
        int first = random.nextInt(parts.size());
        while (text.length() < length) {
            text.append(parts.get((first + random.nextInt(kinds)) % parts.size()));
        }
        return text.toString();
    }

    private static List<Message> round(String id, String result) {
        return List.of(
                Message.assistant("", "", List.of(new ToolCall(id, "look", "{}"))),
                Message.toolResult(id, "look", result));
    }

    @Property(seed = "1", tries = 200)
    void sectionsAreSmallWholeCharactersAndLoseNothing(@ForAll long seed) {
        Random random = new Random(seed);
        String text = prose(random, random.nextInt(5000));
        List<String> sections = Sections.of(text);
        assertThat(String.join("", sections)).isEqualTo(text);
        assertThat(sections)
                .allMatch(section -> !section.isEmpty()
                        && section.length() <= Sections.MAX_CHARACTERS
                        && UTF_8.newEncoder().canEncode(section));
    }

    @Property(seed = "2", tries = 50)
    void anExcerptFitsAndHoldsWhatWasAskedFor(@ForAll long seed) {
        Random random = new Random(seed);
        String text = prose(random, random.nextInt(100_000)) + "\n\nCam\u00e9ls sleep.\n\n" + prose(random, 20_000);
        int room = 250 + random.nextInt(1000);
        String excerpt = EXCERPTS.fit(text, "the page", "Where does a camel lie in the sand?", room);
        assertThat(RULER.tokensIn(excerpt)).isLessThanOrEqualTo(room);
        assertThat(excerpt).startsWith("Source: the page").contains("Cam\u00e9ls");
    }

    @Property(seed = "3", tries = 100)
    void anyHistoryFitsKeepsWhatMattersAndSplitsNoCallFromItsResult(@ForAll long seed) {
        Random random = new Random(seed);
        List<Message> history = new ArrayList<>(List.of(Message.system("Be brief.")));
        for (int turns = 1 + random.nextInt(30); turns > 0; turns--) {
            history.add(Message.user(turns + prose(random, random.nextInt(3000))));
            for (int rounds = random.nextInt(4); rounds > 0; rounds--) {
                history.addAll(round(turns + "." + rounds, prose(random, random.nextInt(20_000))));
            }
        }
        List<Message> fitted = fit(history);
        assertThat(RULER.tokensIn(Conversation.of(fitted))).isLessThanOrEqualTo(3072);
        assertThat(fitted.getFirst()).isEqualTo(history.getFirst());
        assertThat(ContextBudget.questionIn(fitted)).isEqualTo(ContextBudget.questionIn(history));
        assertThat(fitted.getLast().callId()).isEqualTo(history.getLast().callId());
        assertThat(fitted.stream().flatMap(message -> message.calls().stream()).map(ToolCall::id))
                .containsExactlyElementsOf(fitted.stream()
                        .filter(message -> message.role() == Role.TOOL)
                        .map(Message::callId)
                        .toList());
    }

    @ParameterizedTest
    @ValueSource(booleans = {false, true})
    void aHistoryThatKeepsGrowingSeldomChangesItsStart(boolean withTools) {
        List<Message> history = new ArrayList<>(List.of(Message.system("Be brief."), Message.user("Go")));
        List<Message> before = history;
        int changes = 0;
        for (int turn = 0; turn < 200; turn++) {
            String text = turn + "dune ".repeat(40);
            history.addAll(withTools ? round("call" + turn, text) : List.of(Message.assistant(""), Message.user(text)));
            List<Message> fitted = fit(history);
            changes += Collections.indexOfSubList(fitted, before.subList(0, before.size() - 1)) == 0 ? 0 : 1;
            before = List.copyOf(fitted);
        }

        // It grows by about 40,000 bytes, and the context is 4,096 tokens.
        assertThat(changes).isBetween(5, 10);
    }

    @Test
    void theOldestResultsGoFirstAndNoMoreThanNeeded() {
        String result = "dune ".repeat(1000);
        List<Message> history = new ArrayList<>(List.of(Message.user("First")));
        Stream.of("a", "b", "c").forEach(id -> history.addAll(round(id, result)));
        history.add(Message.user("Second"));
        assertThat(fit(history))
                .map(Message::text)
                .containsExactly("First", "", "[Removed to save room.]", "", result, "", result, "Second");
        assertThat(fit(history.subList(0, 5))).isEqualTo(history.subList(0, 5));
    }
}
