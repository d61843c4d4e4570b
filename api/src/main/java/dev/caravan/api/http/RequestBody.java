package dev.caravan.api.http;

import com.google.protobuf.ByteString;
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
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.zip.GZIPInputStream;
import java.util.zip.Inflater;
import java.util.zip.InflaterInputStream;

/** A request's bytes as they arrive, and the one place where they are parsed. */
final class RequestBody {
    static final int MAX_BYTES = 32 << 20;

    private final ByteArrayOutputStream bytes = new ByteArrayOutputStream();

    static ApiError tooLarge() {
        return new ApiError(413, "request_too_large", "The request body is larger than the limit of 32 MiB.");
    }

    void append(byte[] more) {
        if (bytes.size() + more.length > MAX_BYTES) {
            throw tooLarge();
        }
        bytes.writeBytes(more);
    }

    Field json(String encoding) {
        Field body =
                new Field(Json.parse(decompressed(encoding.strip().toLowerCase(Locale.ROOT)), "The request body"), "");
        if (!body.json().isObject()) {
            throw body.invalid(body.json().isMissingNode() ? "is empty" : "must be a JSON object");
        }
        return body;
    }

    Map<String, ByteString> form(String contentType, String encoding) {
        FullHttpRequest whole = new DefaultFullHttpRequest(
                HttpVersion.HTTP_1_1,
                HttpMethod.POST,
                "/",
                Unpooled.wrappedBuffer(decompressed(encoding.strip().toLowerCase(Locale.ROOT))));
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

    private byte[] decompressed(String encoding) {
        byte[] raw = bytes.toByteArray();
        boolean zlibHeader =
                raw.length > 1 && (raw[0] & 0x0f) == 8 && ((raw[0] & 0xff) << 8 | (raw[1] & 0xff)) % 31 == 0;
        try (Inflater inflater = new Inflater(!zlibHeader)) {
            InputStream in = switch (encoding) {
                case "", "identity" -> new ByteArrayInputStream(raw);
                case "gzip", "x-gzip" -> new GZIPInputStream(new ByteArrayInputStream(raw));
                case "deflate" -> new InflaterInputStream(new ByteArrayInputStream(raw), inflater);
                default ->
                    throw new ApiError(
                            415, null, "The Content-Encoding must be gzip or deflate, not %s.".formatted(encoding));
            };
            byte[] plain = in.readNBytes(MAX_BYTES + 1);
            if (plain.length > MAX_BYTES) {
                throw tooLarge();
            }
            return plain;
        } catch (IOException e) {
            throw ApiError.invalid("The request body is not valid %s: %s.".formatted(encoding, e.getMessage()), null);
        }
    }
}
