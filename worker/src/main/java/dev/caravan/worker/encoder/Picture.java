package dev.caravan.worker.encoder;

import com.drew.imaging.ImageMetadataReader;
import com.drew.imaging.ImageProcessingException;
import com.drew.metadata.exif.ExifIFD0Directory;
import com.google.protobuf.ByteString;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.MediaFormat;
import dev.caravan.shared.size.Garbage;
import java.awt.color.ColorSpace;
import java.awt.image.BufferedImage;
import java.awt.image.ColorModel;
import java.awt.image.IndexColorModel;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Objects;
import java.util.regex.Pattern;
import javax.imageio.ImageIO;
import javax.imageio.ImageReadParam;
import javax.imageio.ImageReader;
import javax.imageio.stream.ImageInputStream;
import javax.imageio.stream.MemoryCacheImageInputStream;

/** A decoded picture, as a person would see it: upright, and on white where it is transparent. */
record Picture(BufferedImage stored, int orientation) {
    /** For a picture that is decoded row by row. Phones take up to 200 million. */
    private static final long MAX_PIXELS = 256_000_000;
    /** For one whose decoder holds all of it at some point. */
    private static final long MAX_PIXELS_AT_ONCE = 64_000_000;

    /** More than any projector looks at. A larger picture loses rows and columns as it is decoded, which bounds its memory. */
    static final long MOST_KEPT_PIXELS = 16_000_000;

    private static final int UPRIGHT = 1;
    /** EXIF's orientations from here on swap the axes. */
    private static final int FIRST_SIDEWAYS = 5;

    private static final int FULL = 255;
    private static final Pattern CUT_SHORT = Pattern.compile("(?i)premature|truncated");

    /** Of an animation, the first frame. */
    static Picture decode(ByteString file, MediaFormat format) {
        JpegHeader jpeg = format == MediaFormat.JPEG ? JpegHeader.of(file) : null;
        boolean byRows = jpeg != null ? !jpeg.progressive() : format != MediaFormat.WEBP && format != MediaFormat.TIFF;
        long maxPixels = byRows ? MAX_PIXELS : MAX_PIXELS_AT_ONCE;
        ImageReader reader = ImageIO.getImageReadersByFormatName(format.name().toLowerCase(Locale.ROOT))
                .next();
        List<String> warnings = new ArrayList<>();
        reader.addIIOReadWarningListener((_, warning) -> warnings.add(warning));
        try (ImageInputStream in =
                new MemoryCacheImageInputStream((jpeg == null ? file : jpeg.completed(file)).newInput())) {
            reader.setInput(in);
            if ((long) reader.getWidth(0) * reader.getHeight(0) > maxPixels) {
                throw new CaravanException(
                        Failure.INVALID_REQUEST,
                        "A picture is %d by %d pixels, and the limit is %d million."
                                .formatted(reader.getWidth(0), reader.getHeight(0), maxPixels / 1_000_000));
            }
            int step = (int) Math.ceil(Math.sqrt((double) reader.getWidth(0) * reader.getHeight(0) / MOST_KEPT_PIXELS));
            ImageReadParam thinned = reader.getDefaultReadParam();
            thinned.setSourceSubsampling(step, step, 0, 0);
            Garbage.expect(2L * Integer.BYTES * (reader.getWidth(0) / step) * (reader.getHeight(0) / step));
            BufferedImage image = reader.read(0, thinned);
            if (warnings.stream().anyMatch(CUT_SHORT.asPredicate())) {
                throw new IOException("it is cut short");
            }
            return new Picture(image, orientationOf(file));
        } catch (CaravanException refusal) {
            throw refusal;
        } catch (IOException | RuntimeException e) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "A %s file is damaged: %s."
                            .formatted(format, Objects.requireNonNullElse(e.getMessage(), "it is cut short")),
                    e);
        } finally {
            reader.dispose();
        }
    }

    int width() {
        return orientation < FIRST_SIDEWAYS ? stored.getWidth() : stored.getHeight();
    }

    int height() {
        return orientation < FIRST_SIDEWAYS ? stored.getHeight() : stored.getWidth();
    }

    /** Three bytes for each pixel, row after row. */
    MemorySegment rgb(Arena arena) {
        int width = width();
        int height = height();
        MemorySegment rgb = arena.allocate(3L * width * height);
        boolean sideways = orientation >= FIRST_SIDEWAYS;
        boolean mirrored = List.of(2, 3, 6, 7).contains(orientation);
        boolean flipped = List.of(3, 4, 7, 8).contains(orientation);
        int[] line = new int[stored.getWidth()];
        byte[] bytes = new byte[3 * width * height];
        for (int row = 0; row < stored.getHeight(); row++) {
            readLine(row, line);
            for (int column = 0; column < line.length; column++) {
                int x = sideways ? row : column;
                int y = sideways ? column : row;
                int at = 3 * ((flipped ? height - 1 - y : y) * width + (mirrored ? width - 1 - x : x));
                int alpha = line[column] >>> 24;
                for (int channel = 0; channel < 3; channel++) {
                    int value = line[column] >> (16 - 8 * channel) & FULL;
                    bytes[at + channel] =
                            (byte) (alpha == FULL ? value : (value * alpha + FULL * (FULL - alpha) + FULL / 2) / FULL);
                }
            }
        }
        return rgb.copyFrom(MemorySegment.ofArray(bytes));
    }

    /** Java takes grey for linear light, and would brighten it. It is also slow to convert the usual layouts. */
    private void readLine(int row, int[] argb) {
        ColorModel colours = stored.getColorModel();
        boolean grey = colours.getColorSpace().getType() == ColorSpace.TYPE_GRAY;
        if (colours instanceof IndexColorModel
                || colours.isAlphaPremultiplied()
                || !(grey || colours.getColorSpace().isCS_sRGB())
                || colours.getComponentSize(0) < Byte.SIZE) {
            stored.getRGB(0, row, argb.length, 1, argb, 0, argb.length);
            return;
        }
        int bands = stored.getRaster().getNumBands();
        int shift = colours.getComponentSize(0) - Byte.SIZE;
        int step = grey ? 0 : 1;
        int[] samples = stored.getRaster().getPixels(0, row, argb.length, 1, new int[argb.length * bands]);
        for (int pixel = 0, at = 0; pixel < argb.length; pixel++, at += bands) {
            int alpha = colours.hasAlpha() ? samples[at + bands - 1] >> shift : FULL;
            argb[pixel] = alpha << 24
                    | (samples[at] >> shift) << 16
                    | (samples[at + step] >> shift) << 8
                    | samples[at + 2 * step] >> shift;
        }
    }

    /** Damaged metadata does not spoil the picture. */
    private static int orientationOf(ByteString file) {
        try {
            ExifIFD0Directory exif =
                    ImageMetadataReader.readMetadata(file.newInput()).getFirstDirectoryOfType(ExifIFD0Directory.class);
            Integer tag = exif == null ? null : exif.getInteger(ExifIFD0Directory.TAG_ORIENTATION);
            return tag == null || tag > 8 ? UPRIGHT : tag;
        } catch (ImageProcessingException | IOException | RuntimeException unreadable) {
            return UPRIGHT;
        }
    }
}
