package dev.caravan.api.media;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.hash.HashCode;
import com.google.common.hash.Hashing;
import com.google.common.util.concurrent.UncheckedExecutionException;
import com.google.protobuf.ByteString;
import dev.caravan.api.http.ApiError;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.MediaFormat;
import dev.caravan.shared.port.FileConverter;
import java.io.IOException;
import java.io.InputStream;
import java.time.Duration;
import java.util.Objects;
import java.util.concurrent.ExecutionException;
import org.jspecify.annotations.Nullable;

/** Converts the files that come with every turn of a conversation, and remembers each result and each refusal. */
public final class Conversions {
    private static final int REMEMBERED_BYTES = 64 << 20;
    private static final int BYTES_PER_ENTRY = 1024;
    private static final int MAX_TEXT_BYTES = 8 << 20;
    private static final int MAX_SOUND_SECONDS = 600;
    private static final int BYTES_PER_SECOND = FileConverter.SAMPLE_RATE * Short.BYTES;

    /** With its owner, or the time that a file takes would tell whether another user has sent it. */
    private record Key(HashCode content, String owner) {}

    private record Result(ByteString bytes, @Nullable String problem) {}

    private final FileConverter converter;
    private final String owner;
    private final Cache<Key, Result> results;

    public Conversions(FileConverter converter) {
        this(
                converter,
                "",
                CacheBuilder.newBuilder()
                        .concurrencyLevel(1)
                        .maximumWeight(REMEMBERED_BYTES)
                        .weigher((Key _, Result result) -> BYTES_PER_ENTRY + result.bytes.size())
                        .expireAfterAccess(Duration.ofHours(1))
                        .build());
    }

    private Conversions(FileConverter converter, String owner, Cache<Key, Result> results) {
        this.converter = converter;
        this.owner = owner;
        this.results = results;
    }

    /** The same, for the holder of one key. */
    public Conversions of(String keyId) {
        return new Conversions(converter, keyId, results);
    }

    /** {@code field} names the file in a refusal. */
    public ByteString convert(ByteString file, MediaFormat format, String field) {
        try {
            Result result = results.get(
                    new Key(Hashing.sha256().hashBytes(file.asReadOnlyByteBuffer()), owner),
                    () -> attempt(file, format));
            if (result.problem != null) {
                throw new CaravanException(Failure.INVALID_REQUEST, result.problem);
            }
            return result.bytes;
        } catch (ExecutionException | UncheckedExecutionException e) {
            throw named(field, Objects.requireNonNullElse(e.getCause(), e));
        } catch (CaravanException e) {
            throw named(field, e);
        }
    }

    /** A recording as WAV, which may be too long to hold in memory. */
    public InputStream open(ByteString file, MediaFormat format, String field, Duration longest) {
        try {
            return converter.convert(file, format, (longest.toSeconds() + 1) * BYTES_PER_SECOND);
        } catch (IOException | CaravanException e) {
            throw named(field, e);
        }
    }

    private Result attempt(ByteString file, MediaFormat format) throws IOException {
        long maxBytes = format.isSound()
                ? (MAX_SOUND_SECONDS + 1L) * BYTES_PER_SECOND
                : format == MediaFormat.PDF ? MAX_TEXT_BYTES : MediaFormat.MAX_BYTES;
        try (InputStream converted = converter.convert(file, format, maxBytes)) {
            return new Result(ByteString.readFrom(converted), null);
        } catch (CaravanException e) {
            if (e.failure() != Failure.INVALID_REQUEST) {
                throw e;
            }
            return new Result(ByteString.EMPTY, e.getMessage());
        }
    }

    private static CaravanException named(String field, Throwable cause) {
        if (!(cause instanceof CaravanException known)) {
            return new CaravanException(
                    Failure.INTERNAL, "%s could not be converted: %s".formatted(field, cause.getMessage()), cause);
        }
        return known.failure() == Failure.INVALID_REQUEST
                ? ApiError.invalid(field + " " + known.getMessage(), field)
                : new CaravanException(known.failure(), field + " " + known.getMessage());
    }
}
