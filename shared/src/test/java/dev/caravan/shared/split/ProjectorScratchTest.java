package dev.caravan.shared.split;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.RandomModel;
import java.io.IOException;
import java.nio.file.Path;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ProjectorScratchTest {
    /** Qwen3-VL's sizes took up to 626 MiB for a phone's photo. Gemma 3 has the same, but scales every picture to 896 pixels. */
    @ParameterizedTest
    @CsvSource({"qwen3vl_merger, 768, 16, 626, 800", "gemma3, 896, 14, 118, 200"})
    void itFollowsTheProjectorsWidthAndItsLargestPicture(
            String type, int pixels, int patch, long least, long most, @TempDir Path folder) throws IOException {
        Path file = new RandomModel("clip")
                .set("projector_type", type)
                .set("has_vision_encoder", true)
                .set("vision.embedding_length", 1152)
                .set("vision.feed_forward_length", 4304)
                .set("vision.image_size", pixels)
                .set("vision.patch_size", patch)
                .tensor("v.post_ln.weight", GgmlType.F32, 1152)
                .writeSparse(folder.resolve("mmproj.gguf"));

        long floats = ModelCards.costs(Gguf.open(file)).extras().scratchPerRow();
        assertThat((floats * Float.BYTES) >> 20).isBetween(least, most);
    }
}
