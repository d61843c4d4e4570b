package dev.caravan.api.openai;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import javax.sound.sampled.AudioFileFormat;
import javax.sound.sampled.AudioFormat;
import javax.sound.sampled.AudioInputStream;
import javax.sound.sampled.AudioSystem;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class TranscriptionTest {
    private static final AudioFormat PLAIN = new AudioFormat(16_000, 16, 1, true, false);

    @Property(tries = 5, seed = "23")
    void partsAreCutInPausesAndJoinToTheWhole(@ForAll long seed) throws IOException {
        Random random = new Random(seed);
        byte[] pcm = new byte[2 * random.nextInt(30 * 16_000, 100 * 16_000)];
        random.nextBytes(pcm);
        for (int pause = 0; pause + 16_000 < pcm.length; pause += 32_000 * random.nextInt(2, 7)) {
            Arrays.fill(pcm, pause, pause + 16_000, (byte) 0);
        }
        ByteString.Output wav = ByteString.newOutput();
        AudioSystem.write(
                new AudioInputStream(new ByteArrayInputStream(pcm), PLAIN, pcm.length / 2),
                AudioFileFormat.Type.WAVE,
                wav);

        RecordingParts parts =
                new RecordingParts(new ByteArrayInputStream(wav.toByteString().toByteArray()));
        ByteString joined = ByteString.EMPTY;
        while (parts.hasNext()) {
            ByteString samples = parts.next().substring(44);
            assertThat(samples.size()).isBetween(32_000, 29 * 32_000);
            assertThat(samples.substring(0, 2000).toByteArray()).containsOnly(0);
            joined = joined.concat(samples);
        }
        assertThat(joined).isEqualTo(ByteString.copyFrom(pcm));
        assertThat(parts.seconds()).isEqualTo(pcm.length / 32_000.0);
    }

    @ParameterizedTest
    @CsvSource(delimiter = '|', textBlock = """
            language English<asr_text>Hello. | Hello. Hello. | english
            language None<asr_text>          | ''            | ''
            language is a tool               | language is a tool language is a tool | ''
            ' Yes, <b> '                     | Yes, <b> Yes, <b> | ''
            """)
    void aPreambleIsLeftOutWhereverTokensEnd(String written, String text, String language) {
        for (int cut = 0; cut <= written.length(); cut++) {
            StringBuilder streamed = new StringBuilder();
            SpokenText spoken = new SpokenText(streamed::append);
            for (int part = 0; part < 2; part++) {
                spoken.add(written.substring(0, cut));
                spoken.add(written.substring(cut));
                spoken.endPart();
            }
            assertThat(List.of(streamed.toString(), spoken.text(), spoken.language()))
                    .containsExactly(text, text, language);
        }
    }
}
