package dev.caravan.shared.port;

import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.MediaFormat;
import java.io.IOException;
import java.io.InputStream;

/** Turns users' files into plain formats, outside this process and within limits of time and memory. */
public interface FileConverter {
    /** Of the sound that it gives, which has one channel of 16 bits. */
    int SAMPLE_RATE = 16_000;

    FileConverter NONE = (_, format, _) -> {
        throw new CaravanException(
                Failure.INVALID_REQUEST, "is in the format %s, which this node cannot convert.".formatted(format));
    };

    /**
     * Gives a PDF's text as UTF-8, a sound as WAV, and a picture as JPEG. The message of a refusal completes a sentence that
     * starts with the file's name.
     */
    InputStream convert(ByteString file, MediaFormat format, long maxBytes) throws IOException;
}
