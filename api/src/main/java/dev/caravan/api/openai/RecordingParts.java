package dev.caravan.api.openai;

import com.google.common.collect.AbstractIterator;
import com.google.protobuf.ByteString;
import dev.caravan.shared.port.FileConverter;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.nio.ByteOrder;
import java.nio.ShortBuffer;
import java.util.Comparator;
import java.util.stream.IntStream;
import javax.sound.sampled.AudioFileFormat;
import javax.sound.sampled.AudioInputStream;
import javax.sound.sampled.AudioSystem;
import javax.sound.sampled.UnsupportedAudioFileException;
import org.jspecify.annotations.Nullable;

/** Cuts a recording into parts that any model can hear at once, each at a quiet moment. It holds one part at a time. */
final class RecordingParts extends AbstractIterator<ByteString> {
    private static final int RATE = FileConverter.SAMPLE_RATE;
    /** Encoders take 30 s, and pad what is longer to twice that. */
    private static final int LONGEST_PART = 29 * RATE;

    private static final int SHORTEST_CUT_PART = 20 * RATE;
    /** About a pause between two sentences. */
    private static final int QUIET_SPAN = RATE / 4;

    private static final int CUT_EVERY = RATE / 100;

    private final AudioInputStream sound;
    private ByteString held = ByteString.EMPTY;
    private long samples;

    /** Takes the WAV that a {@link FileConverter} gives. */
    RecordingParts(InputStream wav) throws IOException {
        try {
            sound = AudioSystem.getAudioInputStream(wav);
        } catch (UnsupportedAudioFileException e) {
            throw new IOException(e);
        }
    }

    @Override
    protected @Nullable ByteString computeNext() {
        try {
            return readPart();
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    /** As a WAV file. */
    private @Nullable ByteString readPart() throws IOException {
        held = held.concat(ByteString.copyFrom(sound.readNBytes((LONGEST_PART + 1) * Short.BYTES - held.size())));
        if (held.isEmpty()) {
            return endOfData();
        }
        int length = held.size() / Short.BYTES > LONGEST_PART ? quietestMoment() : held.size() / Short.BYTES;
        ByteString.Output part = ByteString.newOutput();
        AudioSystem.write(
                new AudioInputStream(held.newInput(), sound.getFormat(), length), AudioFileFormat.Type.WAVE, part);
        held = held.substring(length * Short.BYTES);
        samples += length;
        return part.toByteString();
    }

    /** Of the parts so far. */
    double seconds() {
        return (double) samples / RATE;
    }

    /** At least a second is left after it, since a model hears words in a sliver that are not there. */
    private int quietestMoment() {
        ShortBuffer pcm =
                held.asReadOnlyByteBuffer().order(ByteOrder.LITTLE_ENDIAN).asShortBuffer();
        long[] loudnessBefore = new long[pcm.limit() + 1];
        for (int at = 0; at < pcm.limit(); at++) {
            loudnessBefore[at + 1] = loudnessBefore[at] + Math.abs(pcm.get(at));
        }
        return IntStream.iterate(LONGEST_PART - RATE, at -> at >= SHORTEST_CUT_PART, at -> at - CUT_EVERY)
                .boxed()
                .min(Comparator.comparingLong(
                        at -> loudnessBefore[at + QUIET_SPAN / 2] - loudnessBefore[at - QUIET_SPAN / 2]))
                .orElseThrow();
    }
}
