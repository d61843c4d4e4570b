package dev.caravan.worker.convert;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Objects;
import org.apache.fontbox.FontBoxFont;
import org.apache.fontbox.ttf.TTFParser;
import org.apache.fontbox.ttf.TrueTypeFont;
import org.apache.pdfbox.Loader;
import org.apache.pdfbox.io.RandomAccessReadBuffer;
import org.apache.pdfbox.pdmodel.PDDocument;
import org.apache.pdfbox.pdmodel.encryption.InvalidPasswordException;
import org.apache.pdfbox.pdmodel.font.CIDFontMapping;
import org.apache.pdfbox.pdmodel.font.FontMapper;
import org.apache.pdfbox.pdmodel.font.FontMappers;
import org.apache.pdfbox.pdmodel.font.FontMapping;
import org.apache.pdfbox.pdmodel.font.PDCIDSystemInfo;
import org.apache.pdfbox.pdmodel.font.PDFontDescriptor;
import org.apache.pdfbox.text.PDFTextStripper;
import org.jspecify.annotations.Nullable;

/** A PDF's text, page by page. */
final class PdfText {
    private static final int MAX_PAGES = 2000;
    private static final String BUNDLED_FONT = "/org/apache/pdfbox/resources/ttf/LiberationSans-Regular.ttf";

    private PdfText() {}

    static void write(byte[] file, Path output) throws IOException {
        FontMappers.set(new OneFont(new TTFParser()
                .parse(RandomAccessReadBuffer.createBufferFromStream(
                        Objects.requireNonNull(Loader.class.getResourceAsStream(BUNDLED_FONT))))));
        try (PDDocument document = Loader.loadPDF(file);
                OutputStream out = Files.newOutputStream(output)) {
            int pages = document.getNumberOfPages();
            if (pages > MAX_PAGES) {
                throw refusal("is a PDF of %d pages, and the limit is %d".formatted(pages, MAX_PAGES));
            }
            PDFTextStripper reader = new PDFTextStripper();
            reader.setLineSeparator("\n");
            boolean anyText = false;
            for (int page = 1; page <= pages; page++) {
                reader.setStartPage(page);
                reader.setEndPage(page);
                String text = reader.getText(document).strip();
                anyText |= !text.isEmpty();
                out.write("%s[Page %d]\n%s"
                        .formatted(page == 1 ? "" : "\n\n", page, text.isEmpty() ? "(no text)" : text)
                        .getBytes(UTF_8));
            }
            if (!anyText) {
                throw refusal("is a PDF with no text, as a scan is. Send its pages as pictures, to a model that sees");
            }
        } catch (InvalidPasswordException e) {
            throw refusal("is a PDF that needs a password");
        }
    }

    private static CaravanException refusal(String problem) {
        return new CaravanException(Failure.INVALID_REQUEST, problem);
    }

    /** PDFBox would read all of the machine's fonts, and keep a list of them in the user's home. Text needs no glyphs. */
    private record OneFont(TrueTypeFont font) implements FontMapper {
        @Override
        public FontMapping<TrueTypeFont> getTrueTypeFont(String name, @Nullable PDFontDescriptor descriptor) {
            return new FontMapping<>(font, false);
        }

        @Override
        public FontMapping<FontBoxFont> getFontBoxFont(String name, @Nullable PDFontDescriptor descriptor) {
            return new FontMapping<>(font, false);
        }

        @Override
        public CIDFontMapping getCIDFont(
                String name, @Nullable PDFontDescriptor descriptor, @Nullable PDCIDSystemInfo system) {
            return new CIDFontMapping(null, font, false);
        }
    }
}
