package dev.caravan.worker.convert;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.google.protobuf.ByteString;
import dev.caravan.shared.generation.MediaFormat;
import dev.caravan.worker.media.MediaFixtures;
import java.io.BufferedInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.ShortBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.function.Function;
import javax.imageio.ImageIO;
import javax.sound.sampled.AudioFormat;
import javax.sound.sampled.AudioInputStream;
import javax.sound.sampled.AudioSystem;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.apache.pdfbox.Loader;
import org.apache.pdfbox.pdmodel.PDDocument;
import org.apache.pdfbox.pdmodel.encryption.AccessPermission;
import org.apache.pdfbox.pdmodel.encryption.StandardProtectionPolicy;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

@Timeout(120)
class ConvertersTest {
    private static final Converters WITHOUT_PROGRAMS = new Converters("", Duration.ofMinutes(1));

    @TempDir
    Path folder;

    private static short[] samplesOf(InputStream wav) throws Exception {
        try (AudioInputStream sound = AudioSystem.getAudioInputStream(new BufferedInputStream(wav))) {
            assertThat(sound.getFormat().matches(new AudioFormat(16_000, 16, 1, true, false)))
                    .isTrue();
            ShortBuffer pcm = ByteBuffer.wrap(sound.readAllBytes())
                    .order(ByteOrder.LITTLE_ENDIAN)
                    .asShortBuffer();
            short[] samples = new short[pcm.limit()];
            pcm.get(samples);
            return samples;
        }
    }

    /** In the middle half second. */
    private static double amplitudeAt(double hertz, short[] samples) {
        double cosine = 0;
        double sine = 0;
        for (int at = 4000; at < 12_000; at++) {
            cosine += samples[at] * Math.cos(2 * Math.PI * hertz * at / 16_000);
            sine += samples[at] * Math.sin(2 * Math.PI * hertz * at / 16_000);
        }
        return Math.hypot(cosine, sine) / 4000;
    }

    /** Each fixture is a second of 440 Hz at an eighth of full scale, or 3 dB less in each of two channels. */
    private static void assertIsTheTone(short[] samples) {
        assertThat(samples.length).isBetween(15_500, 18_000);
        assertThat(amplitudeAt(440, samples)).isBetween(2500.0, 4600.0);
        assertThat(amplitudeAt(880, samples)).isLessThan(100);
    }

    private short[] decoded(ByteString file) throws Exception {
        Path wav = folder.resolve("out.wav");
        assertThat(ConverterMain.convert(MediaFormat.of(file, "It"), file.toByteArray(), wav))
                .isEmpty();
        return samplesOf(Files.newInputStream(wav));
    }

    private static InputStream convert(Converters converters, ByteString file) throws IOException {
        return converters.convert(file, MediaFormat.of(file, "It"), 1 << 20);
    }

    @ParameterizedTest
    @ValueSource(strings = {"browser.webm", "opus.ogg", "vorbis.ogg", "tone.flac", "layer2.mp2"})
    void javaAloneDecodesWhatPeopleRecord(String name) throws Exception {
        assertIsTheTone(decoded(MediaFixtures.stored(name)));
    }

    @Test
    void tonesTooHighForTheNewRateAreFilteredOut() throws Exception {
        ByteBuffer wav = ByteBuffer.wrap(MediaFixtures.sound(48_000, 1, 48_000).toByteArray())
                .order(ByteOrder.LITTLE_ENDIAN);
        for (int at = 0; at < 48_000; at++) {
            wav.putShort(44 + 2 * at, (short) (4000
                    * (Math.sin(2 * Math.PI * 440 * at / 48_000) + Math.sin(2 * Math.PI * 15_000 * at / 48_000))));
        }
        short[] samples = decoded(ByteString.copyFrom(wav.array()));
        assertIsTheTone(samples);
        assertThat(amplitudeAt(1000, samples)).isLessThan(100);
        assertThat(decoded(MediaFixtures.stored("second.mp3")).length).isBetween(16_000, 18_500);
    }

    @Test
    void aRecordingThatWasCutOffKeepsItsStart() throws Exception {
        ByteString whole = MediaFixtures.stored("browser.webm");
        assertThat(decoded(whole.substring(0, whole.size() * 2 / 3)).length).isBetween(6000, 12_000);
    }

    @Property(tries = 200, seed = "23")
    void aMangledWebmGivesNoMoreThanItHolds(@ForAll long seed) throws IOException {
        Random random = new Random(seed);
        byte[] file = MediaFixtures.stored("browser.webm").toByteArray();
        random.ints(4, 0, file.length).forEach(at -> file[at] = (byte) random.nextInt());
        WebmPackets packets = new WebmPackets(file);
        long bytes = 0;
        try {
            for (byte[] packet = packets.next(); packet != null; packet = packets.next()) {
                bytes += packet.length + 1;
                assertThat(bytes).isLessThan(file.length);
            }
        } catch (IOException refusal) {
            assertThat(refusal).hasMessageMatching("A (number|block) .*");
        }
    }

    @Test
    void aPdfGivesItsPagesOrSaysWhatIsWrong() throws IOException {
        try (InputStream text = convert(WITHOUT_PROGRAMS, MediaFixtures.pdf("Caf\u00e9 $1", "", "The end"))) {
            assertThat(text)
                    .asString(UTF_8)
                    .isEqualTo("[Page 1]\nCaf\u00e9 $1\n\n[Page 2]\n(no text)\n\n[Page 3]\nThe end");
        }
        Function<ByteString, String> problem =
                file -> ConverterMain.convert(MediaFormat.PDF, file.toByteArray(), folder.resolve("out"))
                        .orElse("");
        assertThat(problem.apply(MediaFixtures.pdf(""))).contains("no text");
        assertThat(problem.apply(MediaFixtures.pdf("Half").substring(0, 40))).contains("damaged PDF");
        assertThat(problem.apply(
                        MediaFixtures.pdf(Collections.nCopies(2001, "a").toArray(String[]::new))))
                .contains("2001 pages");
        assertThat(problem.apply(encrypted("secret"))).contains("needs a password");
        assertThat(problem.apply(encrypted(""))).isEmpty();
    }

    private static ByteString encrypted(String password) throws IOException {
        try (PDDocument document = Loader.loadPDF(MediaFixtures.pdf("Locked").toByteArray())) {
            StandardProtectionPolicy policy = new StandardProtectionPolicy("owner", password, new AccessPermission(0));
            policy.setEncryptionKeyLength(256);
            document.protect(policy);
            ByteString.Output file = ByteString.newOutput();
            document.save(file);
            return file.toByteString();
        }
    }

    @Test
    void withoutAProgramTheErrorSaysWhatToInstall() {
        assertThatThrownBy(() -> convert(WITHOUT_PROGRAMS, MediaFixtures.stored("phone.m4a")))
                .hasMessageContaining("install ffmpeg");
        assertThatThrownBy(() -> convert(WITHOUT_PROGRAMS, ByteString.copyFromUtf8("....ftypheic....")))
                .hasMessageContainingAll("HEIC", "install heif-convert");
    }

    @Test
    void ffmpegReadsWhatJavaCannot() throws Exception {
        assumeTrue(SystemConverter.FFMPEG.findIn(System.getenv("PATH")).isPresent(), "ffmpeg is not on the PATH");
        for (String name : List.of("phone.m4a", "fragments.m4a", "bare.aac")) {
            assertIsTheTone(samplesOf(convert(new Converters(), MediaFixtures.stored(name))));
        }
        assertThatThrownBy(() -> convert(
                        new Converters(), MediaFixtures.stored("phone.m4a").substring(0, 900)))
                .hasMessageContaining("damaged MP4");
    }

    @Test
    void aPhonesHeicBecomesAJpeg() throws IOException {
        assumeTrue(
                SystemConverter.of(MediaFormat.HEIC).stream()
                        .anyMatch(
                                program -> program.findIn(System.getenv("PATH")).isPresent()),
                "neither sips nor heif-convert is on the PATH");
        try (InputStream jpeg = convert(new Converters(), MediaFixtures.stored("phone.heic"))) {
            assertThat(ImageIO.read(jpeg).getWidth()).isEqualTo(96);
        }
    }

    @Test
    void aConversionEndsAtItsLimitsAndLeavesNothing() throws IOException {
        // At one sample a second, this small file is over an hour long.
        assertThatThrownBy(
                        () -> WITHOUT_PROGRAMS.convert(MediaFixtures.sound(1, 1, 5000), MediaFormat.WAV, 121 * 32_000))
                .hasMessage("is longer than the limit of 2 minutes.");

        Path trace = folder.resolve("trace");
        Files.setPosixFilePermissions(
                Files.writeString(
                        folder.resolve("sips"), "#!/bin/sh\necho $$ \"$PWD\" >'%s'\nexec sleep 60\n".formatted(trace)),
                PosixFilePermissions.fromString("rwx------"));
        assertThatThrownBy(() -> convert(
                        new Converters(folder.toString(), Duration.ofSeconds(1)),
                        ByteString.copyFromUtf8("....ftypheic....")))
                .hasMessageContaining("limit of 1 s");
        String[] left = Files.readString(trace).strip().split(" ", 2);
        assertThat(ProcessHandle.of(Long.parseLong(left[0]))).isEmpty();
        assertThat(Path.of(left[1])).doesNotExist();
    }
}
