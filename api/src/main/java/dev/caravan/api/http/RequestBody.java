package dev.caravan.api.http;

import com.fasterxml.jackson.databind.JsonNode;
import com.google.common.io.ByteStreams;
import com.google.protobuf.ByteString;
import com.google.protobuf.UnsafeByteOperations;
import dev.caravan.shared.size.Garbage;
import io.netty.buffer.Unpooled;
import io.netty.handler.codec.DecoderException;
import io.netty.handler.codec.http.DefaultFullHttpRequest;
import io.netty.handler.codec.http.FullHttpRequest;
import io.netty.handler.codec.http.HttpMethod;
import io.netty.handler.codec.http.HttpVersion;
import io.netty.handler.codec.http.multipart.DefaultHttpDataFactory;
import io.netty.handler.codec.http.multipart.HttpData;
import io.netty.handler.codec.http.multipart.HttpPostRequestDecoder;
import io.netty.handler.codec.http.multipart.InterfaceHttpData;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.zip.GZIPInputStream;
import java.util.zip.Inflater;
import java.util.zip.InflaterInputStream;
import org.jspecify.annotations.Nullable;

/** A request's bytes as they arrive, and the one place where they are parsed. */
final class RequestBody {
    static final int MAX_BYTES = 32 << 20;

    /** Parsed, a value takes far more memory than its text may. */
    private static final int MAX_VALUES = 2_000_000;

    private static final int BYTES_PER_VALUE = 16;

    /** Of a long string, on its way through the parser. */
    private static final int COPIES = 5;

    /** Decompressing and parsing take several times a body's size for a moment, so large ones take turns. */
    private static final Object LARGE_WORK = new Object();

    final BodyBudget.Share share;
    private ByteString bytes = ByteString.EMPTY;
    private boolean plain;
    private @Nullable Field json;
    private @Nullable Map<String, ByteString> form;

    RequestBody(BodyBudget.Share share) {
        this.share = share;
    }

    static ApiError tooLarge() {
        return new ApiError(413, "request_too_large", "The request body is larger than the limit of 32 MiB.");
    }

    void append(byte[] more) {
        if (bytes.size() + more.length > MAX_BYTES) {
            throw tooLarge();
        }
        bytes = bytes.concat(UnsafeByteOperations.unsafeWrap(more));
    }

    int size() {
        return bytes.size();
    }

    void drop() {
        bytes = ByteString.EMPTY;
        share.close();
    }

    ByteString bytes(String encoding) {
        String name = encoding.strip().toLowerCase(Locale.ROOT);
        if (!plain && !name.isEmpty() && !name.equals("identity")) {
            synchronized (LARGE_WORK) {
                ByteString whole = decompressed(name);
                share.add(Math.max(0, whole.size() - bytes.size()));
                bytes = whole;
            }
        }
        plain = true;
        return bytes;
    }

    Field json(String encoding) {
        if (json == null) {
            ByteString text = bytes(encoding);
            json = new Field(text.size() > BodyBudget.SMALL_BYTES / 4 ? parseLarge(text) : parse(text), "");
            bytes = ByteString.EMPTY;
        }
        if (!json.json().isObject()) {
            throw json.invalid(json.json().isMissingNode() ? "is empty" : "must be a JSON object");
        }
        return json;
    }

    private JsonNode parseLarge(ByteString text) {
        long values = Json.countValues(text.newInput(), MAX_VALUES + 1);
        if (values > MAX_VALUES) {
            throw new ApiError(
                    413, "request_too_large", "The request body has more than the limit of 2,000,000 JSON values.");
        }
        share.add(Math.max(0, values * BYTES_PER_VALUE - text.size()));
        if (text.size() <= 4 * BodyBudget.SMALL_BYTES) {
            return parse(text);
        }
        synchronized (LARGE_WORK) {
            Garbage.expect((long) COPIES * text.size());
            return parse(text);
        }
    }

    private static JsonNode parse(ByteString text) {
        return Json.parse(text.toByteArray(), "The request body");
    }

    Map<String, ByteString> form(String contentType, String encoding) {
        if (form == null) {
            form = parseForm(contentType, bytes(encoding));
        }
        return form;
    }

    private static Map<String, ByteString> parseForm(String contentType, ByteString content) {
        FullHttpRequest whole = new DefaultFullHttpRequest(
                HttpVersion.HTTP_1_1, HttpMethod.POST, "/", Unpooled.wrappedBuffer(content.toByteArray()));
        whole.headers().set("Content-Type", contentType);
        if (!HttpPostRequestDecoder.isMultipart(whole)) {
            throw ApiError.invalid("The request body must be multipart/form-data.", null);
        }
        try {
            HttpPostRequestDecoder decoder = new HttpPostRequestDecoder(new DefaultHttpDataFactory(false), whole);
            try {
                Map<String, ByteString> parts = new HashMap<>();
                for (InterfaceHttpData part : decoder.getBodyHttpDatas()) {
                    parts.put(part.getName(), ByteString.copyFrom(((HttpData) part).get()));
                }
                return parts;
            } finally {
                decoder.destroy();
            }
        } catch (IOException | DecoderException e) {
            throw ApiError.invalid("The request body is not a valid form.", null);
        }
    }

    private ByteString decompressed(String encoding) {
        byte[] raw = bytes.toByteArray();
        boolean zlibHeader =
                raw.length > 1 && (raw[0] & 0x0f) == 8 && ((raw[0] & 0xff) << 8 | (raw[1] & 0xff)) % 31 == 0;
        try (Inflater inflater = new Inflater(!zlibHeader)) {
            InputStream in = switch (encoding) {
                case "gzip", "x-gzip" -> new GZIPInputStream(new ByteArrayInputStream(raw));
                case "deflate" -> new InflaterInputStream(new ByteArrayInputStream(raw), inflater);
                default ->
                    throw new ApiError(
                            415, null, "The Content-Encoding must be gzip or deflate, not %s.".formatted(encoding));
            };
            ByteString whole = ByteString.readFrom(ByteStreams.limit(in, MAX_BYTES + 1L));
            if (whole.size() > MAX_BYTES) {
                throw tooLarge();
            }
            return whole;
        } catch (IOException e) {
            throw ApiError.invalid("The request body is not valid %s: %s.".formatted(encoding, e.getMessage()), null);
        }
    }
}
