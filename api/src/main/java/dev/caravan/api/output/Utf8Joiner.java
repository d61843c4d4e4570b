package dev.caravan.api.output;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.nio.CharBuffer;
import java.nio.charset.CharsetDecoder;
import java.nio.charset.CodingErrorAction;

/** Joins tokens' bytes into whole characters. Bytes that are not UTF-8 become U+FFFD. */
public final class Utf8Joiner {
    private final CharsetDecoder decoder = UTF_8.newDecoder().onMalformedInput(CodingErrorAction.REPLACE);
    private ByteString held = ByteString.EMPTY;

    /** The characters that this piece completes, which may be none. */
    public String feed(ByteString piece) {
        ByteString bytes = held.concat(piece);
        ByteBuffer input = bytes.asReadOnlyByteBuffer().slice();
        CharBuffer output = CharBuffer.allocate(bytes.size());
        decoder.decode(input, output, false);
        held = bytes.substring(input.position());
        return output.flip().toString();
    }

    public boolean isInsideACharacter() {
        return !held.isEmpty();
    }

    /**
     * Ends the text. A character that a token limit cut short is dropped.
     *
     * @deprecated It gives nothing. Drop the joiner instead.
     */
    @Deprecated
    public String finish() {
        held = ByteString.EMPTY;
        return "";
    }
}
