package dev.caravan.api.chat;

import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import java.util.function.Function;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/** A picture or a sound in a conversation. Its placeholder stands for it in a message's text. */
public final class Attachment {
    public static final Pattern PLACEHOLDER = Pattern.compile("<__media_[0-9a-f]{32}__>");

    private final String field;
    private final String source;
    private final String placeholder;
    private @Nullable ByteString file;

    /** The source is base64, a data URL or a web address. {@code field} names it in an error. */
    public Attachment(String field, String source) {
        this.field = field;
        this.source = source;
        this.placeholder = "<__media_%s__>"
                .formatted(
                        Hashing.sha256().hashUnencodedChars(source).toString().substring(0, 32));
    }

    public String field() {
        return field;
    }

    public String source() {
        return source;
    }

    public String placeholder() {
        return placeholder;
    }

    /** It is decoded or fetched only once. */
    public synchronized ByteString file(Function<Attachment, ByteString> load) {
        if (file == null) {
            file = load.apply(this);
        }
        return file;
    }
}
