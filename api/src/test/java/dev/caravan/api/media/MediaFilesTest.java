package dev.caravan.api.media;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.api.chat.Attachment;
import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.chat.ToolCall;
import dev.caravan.api.dialect.Contents;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import java.io.ByteArrayInputStream;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Base64;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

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

    private static final ModelCard TEXT_MODEL =
            new ModelCard(new ModelId("m"), "", "", "", 1, 1, 1, 1, 1, List.of(), null, null);

    private final AtomicInteger conversions = new AtomicInteger();
    private final MediaFiles files = new MediaFiles(false, _ -> {}, new Conversions((file, _, _) -> {
        conversions.incrementAndGet();
        if (file.toStringUtf8().endsWith("half")) {
            throw new CaravanException(Failure.INVALID_REQUEST, "is a damaged PDF file.");
        }
        return new ByteArrayInputStream("It costs $1.".getBytes(UTF_8));
    }));

    /** The first user's message is the part, and the others follow it. */
    private String shown(String part, Message... later) {
        Contents contents = new Contents();
        String json = part.replace('\'', '"')
                .replace("PDF", base64("%PDF-1.4 whole".getBytes(UTF_8)))
                .replace("HALF", base64("%PDF-1.4 half".getBytes(UTF_8)))
                .replace("WINDOWS", base64("\uFEFFcaf\u00e9\r\n".getBytes(StandardCharsets.UTF_16LE)))
                .replace("OFFICE", base64("PK\3\4\0\0\0\0\0\0\0\0".getBytes(UTF_8)))
                .replace("PNG", PNG);
        Message first = Message.user(contents.of(new Field(Json.objectIn(json), "part")));
        Conversation conversation = Conversation.of(
                Stream.concat(Stream.of(first), Stream.of(later)).toList());
        return files.shownTo(TEXT_MODEL, conversation.withAttachments(contents.attachments()))
                .messages()
                .getFirst()
                .text();
    }

    private static String base64(byte[] bytes) {
        return Base64.getEncoder().encodeToString(bytes);
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', quoteCharacter = '`', textBlock = """
            {'type': 'image_url', 'image_url': {'url': 'PNG'}} | takes only text
            {'type': 'input_image', 'file_id': 'file-1'} | uploaded file
            {'type': 'input_video', 'video_url': 'a'} | of type input_video
            {'type': 'input_file', 'file_url': 'http://127.0.0.1:1/a'} | --allow-media-urls
            {'type': 'input_file', 'file_data': 'OFFICE'} | ZIP
            {'type': 'file', 'file': {'file_data': '?'}} | not valid base64
            {'type': 'document', 'source': {'type': 'base64', 'data': 'HALF'}} | damaged
            """)
    void aFileIsRefusedOnlyInTheQuestionThatIsBeingAsked(String part, String cause) {
        assertThatThrownBy(() -> shown(part)).hasMessageStartingWith("part").hasMessageContaining(cause);
        assertThatThrownBy(() -> shown(part, Message.assistant("It shows"))).hasMessageContaining(cause);

        String note = shown(part, Message.user("Never mind"));
        assertThat(note).startsWith("[A file was left out. It ").contains(cause);
        assertThat(shown(
                        part,
                        Message.assistant("").withCall(new ToolCall("a", "look", "{}")),
                        Message.toolResult("a", "", "")))
                .isEqualTo(note);
        assertThat(conversions.get()).isLessThanOrEqualTo(1);
    }

    @Test
    void aDocumentIsReadOnceAndShownAsTextInEveryDialect() {
        String text = "<document>\nIt costs $1.\n</document>\n";
        assertThat(
                        shown(
                                "{'type': 'document', 'title': 'Bill', 'context': 'Old', 'source': {'type': 'base64', 'data': 'PDF'}}"))
                .isEqualTo("Title: Bill\nContext: Old\n" + text);
        assertThat(
                        shown(
                                "{'type': 'file', 'file': {'filename': 'a.pdf', 'file_data': 'data:application/pdf;base64,PDF'}}"))
                .isEqualTo("Title: a.pdf\n" + text);
        assertThat(shown("{'type': 'input_file', 'file_data': 'PDF'}")).isEqualTo(text);
        assertThat(shown("{'type': 'image_url', 'image_url': 'data:application/pdf;base64,PDF'}"))
                .isEqualTo(text);
        assertThat(conversions).hasValue(1);
        assertThat(shown("{'type': 'input_file', 'file_data': 'WINDOWS'}"))
                .isEqualTo("<document>\ncaf\u00e9\n\n</document>\n");
        assertThat(shown("{'type': 'document', 'title': 'T', 'source': {'type': 'text', 'data': 'Plain'}}"))
                .isEqualTo("Title: T\nPlain");
    }

    @Test
    void aUsersOwnOldPicturesGiveWayToo() {
        ModelCard card = new ModelCard(new ModelId("m"), "", "", "", 1, 1, 1, 1, 1, List.of("vision"), null, null);
        Attachment picture = new Attachment("image", PNG);
        List<Message> history = new ArrayList<>();
        for (int turn = 0; turn < 65; turn++) {
            history.addAll(List.of(Message.assistant("So"), Message.user(picture.placeholder())));
        }
        List<Message> shown = files.shownTo(
                        card.withProjector(card), Conversation.of(history).withAttachments(List.of(picture)))
                .messages();
        assertThat(Collections.frequency(shown, history.getLast())).isEqualTo(33);
    }
}
