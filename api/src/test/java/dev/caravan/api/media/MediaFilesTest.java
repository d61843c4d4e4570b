package dev.caravan.api.media;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import org.junit.jupiter.api.Test;

class MediaFilesTest {
    private static final String PNG =
            "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==";

    @Test
    void oldScreenshotsGoManyAtOnceAndTheNewestAlwaysStay() {
        ModelCard card = new ModelCard(new ModelId("m"), "", "", "", 1, 1, 1, 1, 1, List.of("vision"), null, null);
        ModelCard model = card.withProjector(card);
        Attachment picture = new Attachment("image", PNG);
        List<Message> history = new ArrayList<>(List.of(Message.user("Look")));
        List<Message> before = List.of();
        List<Integer> changedAt = new ArrayList<>();
        for (int shot = 1; shot <= 130; shot++) {
            history.add(Message.assistant(""));
            history.add(Message.toolResult("", "", picture.placeholder()));

            List<Message> shown = new MediaFiles(false)
                    .shownTo(model, Conversation.of(history).withAttachments(List.of(picture)))
                    .messages();

            assertThat(shown).endsWith(history.getLast());
            assertThat(Collections.frequency(shown, history.getLast()))
                    .isBetween(Math.min(shot, 33), MediaFiles.MAX_FILES);
            if (!shown.subList(0, before.size()).equals(before)) {
                changedAt.add(shot);
            }
            before = shown;
        }
        assertThat(changedAt).containsExactly(65, 97, 129);
    }
}
