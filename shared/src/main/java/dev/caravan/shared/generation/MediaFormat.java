package dev.caravan.shared.generation;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** The formats of the files that are taken, told by a file's first bytes, since media types are often wrong. */
public enum MediaFormat {
    PNG(Kind.PICTURE, "\\x89PNG"),
    JPEG(Kind.PICTURE, "\\xff\\xd8\\xff"),
    GIF(Kind.PICTURE, "GIF8"),
    WEBP(Kind.PICTURE, "RIFF....WEBP"),
    WAV(Kind.SOUND, "RIFF....WAVE"),
    MP3(Kind.SOUND, "ID3[\\x02-\\x04]|\\xff[\\xe2\\xe3\\xf2\\xf3\\xfa\\xfb]"),
    BMP(Kind.PICTURE, "BM....\\x00{4}"),
    TIFF(Kind.PICTURE, "II\\*\\x00|MM\\x00\\*"),
    HEIC(Kind.PICTURE, "....ftyp(hei.|hev.|mif1|msf1)"),
    AVIF(Kind.PICTURE, "....ftypavi."),
    FLAC(Kind.SOUND, "fLaC"),
    OGG(Kind.SOUND, "OggS"),
    WEBM(Kind.SOUND, "\\x1aE\\xdf\\xa3"),
    /** Also M4A, and the sound of a film. */
    MP4(Kind.SOUND, "....ftyp"),
    AAC(Kind.SOUND, "\\xff[\\xf0\\xf1\\xf8\\xf9]"),
    AIFF(Kind.SOUND, "FORM....AIF"),
    MP2(Kind.SOUND, "\\xff[\\xf4\\xf5\\xfc\\xfd]"),
    MPEG(Kind.SOUND, "\\x00\\x00\\x01\\xba"),
    PDF(Kind.DOCUMENT, "(\\xef\\xbb\\xbf)?\\s*%PDF-");

    private enum Kind {
        PICTURE,
        SOUND,
        DOCUMENT
    }

    public static final int MAX_BYTES = 25 << 20;

    private static final int SHORTEST_FILE = 12;
    private static final List<Map.Entry<String, String>> REFUSED = List.of(
            Map.entry("RIFF....AVI", "AVI"),
            Map.entry("\\xff\\n|....JXL ", "JPEG XL"),
            Map.entry("PK\\x03\\x04", "ZIP, as Office documents are"),
            Map.entry(".*<svg", "SVG"));

    private final Kind kind;
    private final String signature;

    MediaFormat(Kind kind, String signature) {
        this.kind = kind;
        this.signature = signature;
    }

    public static Optional<MediaFormat> find(ByteString file) {
        return Stream.of(values())
                .filter(format -> startsWith(file, format.signature))
                .findFirst();
    }

    /** Refuses any other, by name. {@code subject} starts that sentence. */
    public static MediaFormat of(ByteString file, String subject) {
        if (file.size() > MAX_BYTES) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "%s is larger than the limit of %d MiB.".formatted(subject, MAX_BYTES >> 20));
        }
        return find(file)
                .orElseThrow(() -> new CaravanException(
                        Failure.INVALID_REQUEST,
                        "%s is %s. Send a picture as PNG or JPEG, sound as WAV or MP3, and a document as PDF or plain text."
                                .formatted(
                                        subject,
                                        REFUSED.stream()
                                                .filter(other -> startsWith(file, other.getKey()))
                                                .findFirst()
                                                .map(other -> "in the format " + other.getValue())
                                                .orElse("in no known format"))));
    }

    private static boolean startsWith(ByteString file, String signature) {
        return file.size() >= SHORTEST_FILE
                && Pattern.compile(signature, Pattern.DOTALL)
                        .matcher(file.substring(0, Math.min(file.size(), 512)).toString(ISO_8859_1))
                        .lookingAt();
    }

    public boolean isSound() {
        return kind == Kind.SOUND;
    }

    /** Whether a model's encoder can read it only once it has been converted. */
    public boolean needsConversion() {
        return isSound() ? this != WAV && this != MP3 : this == HEIC || this == AVIF || this == PDF;
    }

    /** What a model's card must list for it. */
    public String capability() {
        return isSound() ? "audio" : "vision";
    }
}
