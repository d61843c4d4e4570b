package dev.caravan.worker.encoder;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.protobuf.ByteString;
import dev.caravan.shared.generation.MediaFormat;
import dev.caravan.worker.media.MediaFixtures;
import java.awt.image.BufferedImage;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import javax.imageio.ImageIO;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class DecodingTest {
    private static int[] corners(String name) throws IOException {
        ByteString file = MediaFixtures.stored(name);
        Picture picture = Picture.decode(file, MediaFormat.of(file, name));
        assertThat(List.of(picture.width(), picture.height())).containsExactly(48, 32);
        byte[] rgb = picture.rgb(Arena.ofAuto()).toArray(JAVA_BYTE);
        return IntStream.of(4 * 48 + 4, 4 * 48 + 43, 27 * 48 + 4, 27 * 48 + 43)
                .flatMap(pixel -> IntStream.range(3 * pixel, 3 * pixel + 3))
                .map(at -> Byte.toUnsignedInt(rgb[at]))
                .toArray();
    }

    @ParameterizedTest
    @ValueSource(
            strings = {
                "plain.png",
                "deep.png",
                "plain.gif",
                "lossless.webp",
                "lossy.webp",
                "progressive.jpg",
                "cmyk.jpg",
                "turned-2.jpg",
                "turned-3.jpg",
                "turned-4.jpg",
                "turned-5.jpg",
                "turned-6.jpg",
                "turned-7.jpg",
                "turned-8.jpg"
            })
    void everyKindOfPictureComesOutUprightInItsColours(String name) throws IOException {
        int[] expected = {255, 0, 0, 0, 255, 0, 0, 0, 255, 128, 128, 128};
        int[] found = corners(name);
        assertThat(IntStream.range(0, expected.length)
                        .map(at -> Math.abs(found[at] - expected[at]))
                        .max()
                        .orElseThrow())
                .as(Arrays.toString(found))
                .isLessThan(8);
    }

    @ParameterizedTest
    @ValueSource(strings = {"grey.jpg", "grey-deep.png", "grey-alpha.png", "grey-alpha.webp"})
    void greyStaysGreyAndTransparencyShowsWhite(String name) throws IOException {
        assertThat(corners(name)).containsOnly(128);
    }

    @Test
    void aHugePictureIsRefusedFromItsHeader() throws IOException {
        byte[] png = MediaFixtures.stored("plain.png").toByteArray();
        ByteBuffer.wrap(png).putInt(16, 30_000).putInt(20, 20_000);
        assertThatThrownBy(() -> Picture.decode(ByteString.copyFrom(png), MediaFormat.PNG))
                .hasMessageContaining("30000 by 20000 pixels");
    }

    @ParameterizedTest
    @ValueSource(strings = {"plain.png", "plain.gif", "turned-2.jpg", "lossless.webp"})
    void aPictureThatIsCutShortIsRefused(String name) throws IOException {
        ByteString whole = MediaFixtures.stored(name);
        assertThatThrownBy(() -> Picture.decode(whole.substring(0, whole.size() - 45), MediaFormat.of(whole, name)))
                .hasMessageContaining("damaged");
    }

    @ParameterizedTest
    @CsvSource({
        "'RIFF....AVI ....', AVI",
        "'BM is how it begins', no known format",
        "'<?xml?> <svg></svg>', SVG",
        "'hello there, all', no known format"
    })
    void anyOtherFormatIsNamed(String start, String name) {
        assertThatThrownBy(() -> MediaFormat.of(ByteString.copyFromUtf8(start), "It"))
                .hasMessageContaining(name);
    }

    @Test
    void aSoundsLengthIsReadWithoutDecodingIt() throws IOException {
        assertThat(SoundLength.seconds(MediaFixtures.sound(44_100, 2, 22_050), MediaFormat.WAV))
                .isEqualTo(0.5);
        ByteString second = MediaFixtures.stored("second.mp3");
        assertThat(SoundLength.seconds(second, MediaFormat.MP3)).isBetween(1.0, 1.15);
        assertThatThrownBy(
                        () -> SoundLength.check(ByteString.copyFrom(Collections.nCopies(700, second)), MediaFormat.MP3))
                .hasMessageContaining("the limit is 600 s");
        assertThatThrownBy(() -> SoundLength.check(MediaFixtures.sound(1, 1, 5000), MediaFormat.WAV))
                .hasMessageContaining("5000 s");
    }

    @Property(tries = 300, seed = "16")
    void aMangledSoundHasALengthOrIsRefused(@ForAll long seed) throws IOException {
        Random random = new Random(seed);
        byte[] bytes = (random.nextBoolean() ? MediaFixtures.sound(8000, 1, 40) : MediaFixtures.stored("second.mp3"))
                .toByteArray();
        MediaFormat format = MediaFormat.of(ByteString.copyFrom(bytes), "It");
        random.ints(3, 0, 60).forEach(at -> bytes[at] = (byte) random.nextInt());
        assertThat(SoundLength.seconds(ByteString.copyFrom(bytes, 0, random.nextInt(12, bytes.length)), format))
                .isFinite()
                .isNotNegative();
    }

    @ParameterizedTest
    @CsvSource({
        "....ftypheic...., HEIC",
        "....ftypavif...., AVIF",
        "....ftypM4A ...., MP4",
        "OggS............, OGG",
        "%PDF-1.7........, PDF"
    })
    void aFormatThatMustBeConvertedIsKnownAsSuch(String start, MediaFormat format) {
        assertThat(MediaFormat.of(ByteString.copyFromUtf8(start), "It"))
                .isEqualTo(format)
                .matches(MediaFormat::needsConversion);
    }

    @ParameterizedTest
    @ValueSource(strings = {"bmp", "tiff", "jpeg"})
    void whatScannersAndWebcamsWriteIsRead(String kind) throws IOException {
        BufferedImage red = new BufferedImage(16, 16, BufferedImage.TYPE_INT_RGB);
        IntStream.range(0, 256).forEach(at -> red.setRGB(at % 16, at / 16, 0xff0000));
        ByteString.Output written = ByteString.newOutput();
        ImageIO.write(red, kind, written);
        String whole = written.toByteString().toString(ISO_8859_1);
        ByteString file = ByteString.copyFrom(
                kind.equals("jpeg")
                        ? whole.substring(0, whole.indexOf("\u00ff\u00c4"))
                                + whole.substring(whole.indexOf("\u00ff\u00da"))
                        : whole,
                ISO_8859_1);
        byte[] rgb = Picture.decode(file, MediaFormat.of(file, kind))
                .rgb(Arena.ofAuto())
                .toArray(JAVA_BYTE);
        assertThat(Byte.toUnsignedInt(rgb[0])).isGreaterThan(250);
        assertThat(Byte.toUnsignedInt(rgb[1])).isLessThan(5);
    }

    @Test
    void aPhonesPhotoIsReadButNotOneThatMustBeHeldWhole() throws IOException {
        ByteString.Output jpeg = ByteString.newOutput();
        ImageIO.write(new BufferedImage(8160, 6144, BufferedImage.TYPE_BYTE_GRAY), "jpeg", jpeg);
        assertThat(Picture.decode(jpeg.toByteString(), MediaFormat.JPEG).width())
                .isEqualTo(4080);

        ByteString small = MediaFixtures.stored("progressive.jpg");
        byte[] progressive = small.toByteArray();
        ByteBuffer.wrap(progressive).putInt(small.toString(ISO_8859_1).indexOf("\u00ff\u00c2") + 5, 9000 << 16 | 9000);
        assertThatThrownBy(() -> Picture.decode(ByteString.copyFrom(progressive), MediaFormat.JPEG))
                .hasMessageContaining("the limit is 64 million");
    }

    @Test
    void aVeryLargePictureIsThinnedAsItIsDecoded() throws IOException {
        ByteString.Output png = ByteString.newOutput();
        ImageIO.write(new BufferedImage(6000, 4000, BufferedImage.TYPE_BYTE_BINARY), "png", png);

        Picture picture = Picture.decode(png.toByteString(), MediaFormat.PNG);

        assertThat(List.of(picture.width(), picture.height())).containsExactly(3000, 2000);
    }
}
