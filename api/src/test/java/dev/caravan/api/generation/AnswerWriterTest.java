package dev.caravan.api.generation;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.prompt.ChatFormat;
import dev.caravan.api.prompt.PreparedChat;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.Vocabulary;
import java.util.List;
import java.util.Map;
import java.util.Random;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;

class AnswerWriterTest {
    private static final String ANSWER = "<think>Q: why?\nHm.</think>\n\nBecause.\nQ: more";

    @Property(tries = 200, seed = "15")
    void stopStringsApplyOnlyAfterTheThinkingWhereverTheTokensEnd(@ForAll long seed, @ForAll boolean atLineEnd) {
        Transcript answer = new Transcript();
        PreparedChat chat = ChatFormat.of(new Vocabulary(0, Map.of(), "", "", List.of()), null)
                .prepare(Conversation.of(List.of(Message.user("Hi"))));
        AnswerWriter writer =
                new AnswerWriter(List.of(atLineEnd ? "\n" : "Q:"), chat.stops(), chat.parser(true), false, answer);
        Random random = new Random(seed);
        for (int at = 0, end; at < ANSWER.length() && writer.matchedStop().isEmpty(); at = end) {
            end = Math.min(ANSWER.length(), at + random.nextInt(1, 14));
            writer.write(new TokenEvent.Token(
                    new TokenEvent.Candidate(0, ByteString.copyFromUtf8(ANSWER.substring(at, end)), 0),
                    false,
                    List.of()));
        }
        writer.finish(false);
        assertThat(answer.reasoning()).isEqualTo("Q: why?\nHm.");
        assertThat(answer.text().strip()).isEqualTo("Because.");
    }
}
