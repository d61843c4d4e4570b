package dev.caravan.worker.convert;

import java.io.ByteArrayInputStream;
import java.io.IOException;
import javazoom.jl.decoder.Bitstream;
import javazoom.jl.decoder.Decoder;
import javazoom.jl.decoder.Header;
import javazoom.jl.decoder.JavaLayerException;
import javazoom.jl.decoder.SampleBuffer;
import org.jspecify.annotations.Nullable;

/** MP3, and the older layers of MPEG audio. */
final class Mp3Sound implements SoundDecoder {
    private final Bitstream frames;
    private final Decoder decoder = new Decoder();

    Mp3Sound(byte[] file) {
        frames = new Bitstream(new ByteArrayInputStream(file));
    }

    @Override
    public @Nullable Piece next() throws IOException {
        try {
            Header header = frames.readFrame();
            if (header == null) {
                return null;
            }
            SampleBuffer samples = (SampleBuffer) decoder.decodeFrame(header, frames);
            frames.closeFrame();
            return Piece.of(
                    samples.getBuffer(),
                    samples.getBufferLength(),
                    header.frequency(),
                    header.mode() == Header.SINGLE_CHANNEL ? 1 : 2);
        } catch (JavaLayerException e) {
            throw new IOException(e);
        }
    }
}
