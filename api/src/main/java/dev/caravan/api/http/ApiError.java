package dev.caravan.api.http;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.util.Locale;
import org.jspecify.annotations.Nullable;
import org.slf4j.LoggerFactory;

/** A failure with its HTTP status, and the field at fault if there is one. */
public final class ApiError extends CaravanException {
    private final int status;
    private final @Nullable String code;
    private final @Nullable String field;

    public ApiError(int status, @Nullable String code, String message) {
        this(status, code, message, null, null);
    }

    private ApiError(
            int status, @Nullable String code, String message, @Nullable String field, @Nullable Throwable cause) {
        super(status < 500 ? Failure.INVALID_REQUEST : Failure.INTERNAL, message, cause);
        this.status = status;
        this.code = code;
        this.field = field;
    }

    public static ApiError invalid(String message, @Nullable String field) {
        return new ApiError(400, null, message, field, null);
    }

    public static ApiError inField(int status, String code, String message, String field) {
        return new ApiError(status, code, message, field, null);
    }

    public static ApiError notFound(String message) {
        return new ApiError(404, "not_found", message);
    }

    public static ApiError from(Throwable error) {
        if (error instanceof ApiError ready) {
            return ready;
        }
        if (!(error instanceof CaravanException known)) {
            if (error.getCause() instanceof CaravanException cause) {
                return from(cause);
            }
            LoggerFactory.getLogger(ApiError.class).error("A request failed", error);
            return new ApiError(
                    500,
                    null,
                    "Caravan failed with %s. The node's log has more."
                            .formatted(error.getClass().getSimpleName()));
        }
        int status = switch (known.failure()) {
            case INVALID_REQUEST, DOES_NOT_FIT, CONTEXT_EXCEEDED -> 400;
            case NOT_FOUND -> 404;
            case CONFLICT -> 409;
            case OVERLOADED -> 429;
            case UNAVAILABLE -> 503;
            case INTERNAL -> 500;
        };
        return new ApiError(
                status,
                known.failure() == Failure.CONTEXT_EXCEEDED
                        ? "context_length_exceeded"
                        : known.failure().name().toLowerCase(Locale.ROOT),
                known.getMessage(),
                null,
                known);
    }

    public int status() {
        return status;
    }

    public @Nullable String code() {
        return code;
    }

    public @Nullable String field() {
        return field;
    }
}
