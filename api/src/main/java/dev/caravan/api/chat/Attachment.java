package dev.caravan.api.chat;

import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import java.util.Optional;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/** A file in a conversation. Its placeholder stands for it in a message's text. */
public final class Attachment {
    public static final Pattern PLACEHOLDER = Pattern.compile("<__media_[0-9a-f]{32}__>");

    private final String field;
    private final String source;
    private final String placeholder;
    private final boolean mayBeText;
    private @Nullable ByteString file;
    private @Nullable ByteString converted;
    private @Nullable CaravanException refusal;

    /** The source is base64, a data URL or a web address. {@code field} names it in an error. */
    public Attachment(String field, String source) {
        this(field, source, false);
    }

    /** With {@code mayBeText} it was sent as a document, and need not have a format that its first bytes tell. */
    public Attachment(String field, String source, boolean mayBeText) {
        this.mayBeText = mayBeText;
        this.field = field;
        this.source = source;
        this.placeholder = "<__media_%s__>"
                .formatted(Hashing.sha256()
                        .newHasher()
                        .putUnencodedChars(source)
                        .putBoolean(mayBeText)
                        .hash()
                        .toString()
                        .substring(0, 32));
    }

    /** A part of a message that no model could take. Where it stands decides whether the request fails for it. */
    public static Attachment refused(String field, CaravanException refusal) {
        Attachment attachment = new Attachment(field, refusal.getMessage());
        attachment.refuse(refusal);
        return attachment;
    }

    public boolean mayBeText() {
        return mayBeText;
    }

    public synchronized void refuse(CaravanException cause) {
        refusal = cause;
    }

    public synchronized Optional<CaravanException> refusal() {
        return Optional.ofNullable(refusal);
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

    /** The file as a model's encoder takes it, which is also made only once. */
    public synchronized ByteString converted(Supplier<ByteString> convert) {
        if (converted == null) {
            converted = convert.get();
        }
        return converted;
    }
}
