package dev.caravan.shared.split;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufLayout;
import dev.caravan.shared.gguf.GgufValue;
import dev.caravan.shared.gguf.SampleModel;
import dev.caravan.shared.gguf.TensorInfo;
import dev.caravan.shared.id.ModelId;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.ModelCosts;
import dev.caravan.shared.model.Shard;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.BitSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ShardPlanTest {
    @TempDir
    Path folder;

    private Path file;
    private Gguf model;

    @BeforeEach
    void writeModel() throws IOException {
        file = SampleModel.llama().vocabulary(320).write(folder.resolve("model.gguf"), 1);
        model = Gguf.open(file);
    }

    @Test
    void ranksShareOutEveryByteOfTheMatricesOnce() {
        BitSet fetched = new BitSet();
        for (int rank = 0; rank < 2; rank++) {
            ShardPlan plan = ShardPlan.of(model, new Shard.Tensor(rank, List.of(2, 1)));
            for (ShardPlan.Copy copy : plan.model().copies()) {
                for (int run = 0; run < copy.runCount(); run++) {
                    int start = (int) (copy.offset() + run * copy.stride());
                    fetched.flip(start, start + (int) copy.runBytes());
                }
            }
        }
        assertThat((long) fetched.cardinality())
                .isEqualTo(model.tensors().stream()
                        .filter(tensor -> tensor.shape().size() > 1)
                        .mapToLong(TensorInfo::bytes)
                        .sum());
    }

    @Test
    void onlyTheDriversStageHoldsTheTables() throws IOException {
        Shard first = new Shard.Pipeline(0, 2, 0, 1);
        assertThat(ShardPlan.of(model.outline(), first)).isEqualTo(ShardPlan.of(model, first));
        assertThat(ShardPlan.of(model, first).model().copies())
                .extracting(ShardPlan.Copy::offset)
                .doesNotContain(model.tensor(Cut.EMBEDDINGS).orElseThrow().offset());
        Gguf driver = Gguf.open(cut(file, new Shard.Pipeline(1, 2, 1, 2)));
        assertThat(driver.isOutline()).isFalse();
        assertThat(driver.tensor(Cut.EMBEDDINGS).orElseThrow().shape()).containsExactly(256L, 320L);
        assertThat(driver.tensor(Cut.OUTPUT)).isEmpty();
    }

    @Test
    void aModelInPartsIsCutToTheSameBytes() throws IOException {
        Map<String, GgufValue> metadata = new LinkedHashMap<>(model.metadata());
        metadata.put("split.count", GgufValue.of(2));
        Path first = part(1, metadata, model.tensors().subList(0, 9));
        part(2, Map.of("split.count", GgufValue.of(2)), model.tensors().subList(9, 14));
        for (Shard shard : List.of(new Shard.Pipeline(1, 2, 1, 2), new Shard.Tensor(1, List.of(1, 1)))) {
            assertThat(cut(first, shard)).hasSameBinaryContentAs(cut(file, shard));
        }
    }

    @Test
    void theCardAddsUpTheFile() {
        ModelCard card = ModelCards.describe(new ModelId("m"), "", model.outline());
        assertThat(card.quantization()).isEqualTo("Q4_K_M");
        assertThat(card.costs().tiedEmbeddings()).isTrue();
        assertThat(card.costs().layers())
                .containsOnly(new ModelCosts.Layer(2304 * 144 + 768 * 210, 2304 * 144 + 768 * 210, 512, 0, 0, 0));
        assertThat(card.splitLimits().pipeline().cuts()).containsExactly(1);
        // A block of attn_output spans two heads.
        assertThat(card.splitLimits().tensor().maxRanks()).isEqualTo(2);
        assertThatThrownBy(() -> ShardPlan.of(model, new Shard.Tensor(0, List.of(1, 1, 1))))
                .hasMessageContaining("at most 2 tensor ranks");
    }

    private Path cut(Path first, Shard shard) throws IOException {
        return ShardCutter.write(
                ShardPlan.of(Gguf.open(first), shard).model(),
                Gguf.filesOf(first),
                Files.createTempFile(folder, "cut", ".gguf"));
    }

    private Path part(int number, Map<String, GgufValue> metadata, List<TensorInfo> tensors) throws IOException {
        GgufLayout layout = GgufLayout.of(metadata, tensors);
        List<ShardPlan.Copy> copies = IntStream.range(0, tensors.size())
                .mapToObj(i -> new ShardPlan.Copy(
                        0,
                        tensors.get(i).offset(),
                        tensors.get(i).bytes(),
                        0,
                        1,
                        layout.tensors().get(i).offset()))
                .toList();
        return ShardCutter.write(
                new ShardPlan.CutFile(layout.header(), layout.fileBytes(), copies),
                List.of(file),
                folder.resolve("m-0000%d-of-00002.gguf".formatted(number)));
    }
}
