package dev.caravan.shared.generation;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** The picture and sound formats that are taken, told by a file's first bytes, since media types are often wrong. */
public enum MediaFormat {
    PNG("\\x89PNG"),
    JPEG("\\xff\\xd8\\xff"),
    GIF("GIF8"),
    WEBP("RIFF....WEBP"),
    WAV("RIFF....WAVE"),
    MP3("ID3|\\xff[\\xe2\\xe3\\xf2\\xf3\\xfa\\xfb]");

    public static final int MAX_BYTES = 20 << 20;
    private static final int SHORTEST_FILE = 12;
    private static final List<Map.Entry<String, String>> REFUSED = List.of(
            Map.entry("....ftyp(hei.|hev.|mif1|msf1)", "HEIC"),
            Map.entry("....ftypavi.", "AVIF"),
            Map.entry("....ftypM4A", "M4A"),
            Map.entry("....ftyp", "MP4"),
            Map.entry("BM", "BMP"),
            Map.entry("II\\*\\x00|MM\\x00\\*", "TIFF"),
            Map.entry("%PDF", "PDF"),
            Map.entry("OggS", "Ogg"),
            Map.entry("fLaC", "FLAC"),
            Map.entry("\\x1aE\\xdf\\xa3", "WebM"),
            Map.entry("\\xff[\\xf0\\xf1\\xf8\\xf9]", "AAC"),
            Map.entry("FORM....AIF", "AIFF"),
            Map.entry("RIFF....AVI", "AVI"),
            Map.entry("\\xff\\n|....JXL ", "JPEG XL"),
            Map.entry(".*<svg", "SVG"));

    private final String signature;

    MediaFormat(String signature) {
        this.signature = signature;
    }

    /** Refuses any other, by name. {@code subject} starts that sentence. */
    public static MediaFormat of(ByteString file, String subject) {
        if (file.size() > MAX_BYTES) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "%s is larger than the limit of %d MiB.".formatted(subject, MAX_BYTES >> 20));
        }
        String start = file.substring(0, Math.min(file.size(), 512)).toString(ISO_8859_1);
        Predicate<String> fits = signature -> file.size() >= SHORTEST_FILE
                && Pattern.compile(signature, Pattern.DOTALL).matcher(start).lookingAt();
        return Stream.of(values())
                .filter(format -> fits.test(format.signature))
                .findFirst()
                .orElseThrow(() -> new CaravanException(
                        Failure.INVALID_REQUEST,
                        "%s is %s. Pictures may be PNG, JPEG, GIF or WebP, and sound WAV or MP3."
                                .formatted(
                                        subject,
                                        REFUSED.stream()
                                                .filter(other -> fits.test(other.getKey()))
                                                .findFirst()
                                                .map(other -> "in the format " + other.getValue())
                                                .orElse("in no known format"))));
    }

    public boolean isSound() {
        return this == WAV || this == MP3;
    }

    /** What a model's card must list for it. */
    public String capability() {
        return isSound() ? "audio" : "vision";
    }
}
