package dev.caravan.worker.convert;

import com.google.common.collect.Iterators;
import dev.caravan.shared.port.FileConverter;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.SequenceInputStream;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.Iterator;
import java.util.Map;
import java.util.Objects;
import java.util.stream.Stream;
import javax.sound.sampled.AudioFileFormat;
import javax.sound.sampled.AudioFormat;
import javax.sound.sampled.AudioInputStream;
import javax.sound.sampled.AudioSystem;
import org.jspecify.annotations.Nullable;

/** Writes decoded sound as the WAV that models hear. */
final class PlainSound {
    /** Without the filter that "sinc" brings, high tones would fold back among those of speech. */
    private static final AudioFormat PLAIN = new AudioFormat(
            AudioFormat.Encoding.PCM_SIGNED,
            FileConverter.SAMPLE_RATE,
            Short.SIZE,
            1,
            Short.BYTES,
            FileConverter.SAMPLE_RATE,
            false,
            Map.of("interpolation", "sinc"));

    private PlainSound() {}

    static void write(SoundDecoder decoder, Path output) throws IOException {
        SoundDecoder.Piece first = decoder.next();
        if (first == null) {
            throw new IOException("It holds no sound");
        }
        Iterator<InputStream> pieces = Stream.iterate(first, Objects::nonNull, _ -> nextLike(first, decoder))
                .<InputStream>map(piece -> new ByteArrayInputStream(piece.pcm()))
                .iterator();
        InputStream joined = new SequenceInputStream(Iterators.asEnumeration(pieces));
        AudioSystem.write(
                AudioSystem.getAudioInputStream(
                        PLAIN, new AudioInputStream(joined, first.format(), AudioSystem.NOT_SPECIFIED)),
                AudioFileFormat.Type.WAVE,
                output.toFile());
    }

    private static SoundDecoder.@Nullable Piece nextLike(SoundDecoder.Piece first, SoundDecoder decoder) {
        try {
            SoundDecoder.Piece piece = decoder.next();
            if (piece != null && !piece.format().matches(first.format())) {
                throw new IOException("Its format changes");
            }
            return piece;
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }
}
