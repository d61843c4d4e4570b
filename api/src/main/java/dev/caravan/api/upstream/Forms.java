package dev.caravan.api.upstream;

import com.google.protobuf.ByteString;
import dev.caravan.api.http.ApiError;
import java.nio.charset.StandardCharsets;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Changes one field of a multipart body, and leaves every other byte as it came. */
final class Forms {
    private static final Pattern BOUNDARY = Pattern.compile("(?i)boundary=(?:\"([^\"]+)\"|([^;\\s]+))");
    private static final Pattern NAMES_THE_MODEL =
            Pattern.compile("(?im)^content-disposition:.*[;\\s]name=(\"model\"|model\\s*(;|$))");

    private Forms() {}

    static ByteString withModel(ByteString form, String contentType, String model) {
        Matcher boundary = BOUNDARY.matcher(contentType);
        if (boundary.find()) {
            String delimiter = "--" + Objects.requireNonNullElse(boundary.group(1), boundary.group(2));
            String bytes = form.toString(StandardCharsets.ISO_8859_1);
            for (int start = bytes.indexOf(delimiter), end;
                    start >= 0 && (end = bytes.indexOf("\r\n" + delimiter, start + 1)) >= 0;
                    start = end + 2) {
                int blank = bytes.indexOf("\r\n\r\n", start, end);
                if (blank >= 0
                        && NAMES_THE_MODEL.matcher(bytes).region(start, blank).find()) {
                    return form.substring(0, blank + 4)
                            .concat(ByteString.copyFromUtf8(model))
                            .concat(form.substring(end));
                }
            }
        }
        throw ApiError.invalid("The form needs a field named model, and lines that end in CRLF.", "model");
    }
}
