package dev.caravan.worker.convert;

import dev.caravan.shared.generation.MediaFormat;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Set;
import javax.sound.sampled.AudioFormat;
import javax.sound.sampled.AudioInputStream;
import javax.sound.sampled.AudioSystem;
import javax.sound.sampled.UnsupportedAudioFileException;
import org.jspecify.annotations.Nullable;

/** Decodes a sound piece by piece, so that its length costs no memory. */
interface SoundDecoder {
    /** Samples, with the channels interleaved. */
    @SuppressWarnings("ArrayRecordComponent") // Pieces are never compared.
    record Piece(AudioFormat format, byte[] pcm) {
        static Piece of(short[] samples, int count, int rate, int channels) {
            ByteBuffer bytes = ByteBuffer.allocate(count * Short.BYTES);
            bytes.asShortBuffer().put(samples, 0, count);
            return new Piece(new AudioFormat(rate, Short.SIZE, channels, true, true), bytes.array());
        }
    }

    /** A container's packets of sound. */
    interface Packets {
        /** Null after the last. */
        byte @Nullable [] next() throws IOException;
    }

    /** Null after the last. */
    @Nullable
    Piece next() throws IOException;

    /** Not AAC: Java's decoder for it, JAAD, fails on ordinary files, and turns some into silence with no error. */
    static boolean reads(MediaFormat format) {
        return format.isSound()
                && !Set.of(MediaFormat.MP4, MediaFormat.AAC, MediaFormat.MPEG).contains(format);
    }

    static SoundDecoder open(MediaFormat format, byte[] file) throws IOException {
        return switch (format) {
            case MP3, MP2 -> new Mp3Sound(file);
            case FLAC -> XiphSound.ofFlac(file);
            case OGG -> XiphSound.of(new OggPackets(file));
            case WEBM -> XiphSound.of(new WebmPackets(file));
            default -> uncompressed(file);
        };
    }

    private static SoundDecoder uncompressed(byte[] file) throws IOException {
        try {
            AudioInputStream stored = AudioSystem.getAudioInputStream(new ByteArrayInputStream(file));
            AudioInputStream linear =
                    stored.getFormat().getEncoding().toString().startsWith("PCM")
                            ? stored
                            : AudioSystem.getAudioInputStream(AudioFormat.Encoding.PCM_SIGNED, stored);
            return () -> {
                byte[] pcm = new byte[4096 * linear.getFormat().getFrameSize()];
                int count = linear.read(pcm);
                return count <= 0 ? null : new Piece(linear.getFormat(), Arrays.copyOf(pcm, count));
            };
        } catch (UnsupportedAudioFileException e) {
            throw new IOException(e);
        }
    }
}
