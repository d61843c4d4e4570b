package dev.caravan.deploy.node;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.charset.CharacterCodingException;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.regex.Pattern;

/** Reads a user's small text file as editors save it. */
public final class TextFiles {
    private static final Pattern ENDS =
            Pattern.compile("^[\\h\\v\\u200B\\u2060\\uFEFF]+|[\\h\\v\\u200B\\u2060\\uFEFF]+$");

    private TextFiles() {}

    public static String read(Path file) throws IOException {
        try {
            return decode(Files.readAllBytes(file), file.toString());
        } catch (NoSuchFileException e) {
            throw new CaravanException(Failure.NOT_FOUND, "There is no file " + file + ".", e);
        }
    }

    public static String decode(byte[] bytes, String name) {
        boolean marked = bytes.length > 1 && (bytes[0] & 0xfe) == 0xfe && (bytes[1] & 0xfe) == 0xfe;
        Charset charset = marked
                ? StandardCharsets.UTF_16
                : bytes.length > 1 && bytes[0] == 0
                        ? StandardCharsets.UTF_16BE
                        : bytes.length > 1 && bytes[1] == 0 ? StandardCharsets.UTF_16LE : UTF_8;
        try {
            return charset.newDecoder()
                    .decode(ByteBuffer.wrap(bytes))
                    .toString()
                    .replaceFirst("^\uFEFF", "");
        } catch (CharacterCodingException e) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST, name + " is not UTF-8 or UTF-16 text. Save it as UTF-8.", e);
        }
    }

    /** Without the blanks at its ends, even the no-break and invisible ones that come with text from a web page. */
    public static String trim(String text) {
        return ENDS.matcher(text).replaceAll("");
    }

    /** Trimmed, and with ordinary spaces for the no-break ones within. */
    public static String plain(String text) {
        return trim(text).replaceAll("\\p{Zs}", " ");
    }
}
