package dev.caravan.worker.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;

/** Runs the cache against a model of llama.cpp's memory that forgets and refuses whatever the real one may. */
class PrefixCacheTest {
    private static final int SLOTS = 3;
    private static final int CELLS = 600;

    @Property(seed = "4101", tries = 60)
    void everyPromptContinuesFromExactlyItsOwnTokens(@ForAll long seed, @ForAll @IntRange(max = 4) int model)
            throws IOException {
        Rewinding kind = List.of(
                        new Rewinding(0, false),
                        new Rewinding(20, false),
                        new Rewinding(40, false),
                        new Rewinding(1000, false),
                        new Rewinding(0, true))
                .get(model);
        Path disk = Files.createTempDirectory(Path.of("target"), "spill");
        SpillFolder folder = new SpillFolder(disk, 6000);
        ModelledMemory memory = new ModelledMemory(kind, SLOTS, CELLS);
        ShardCache shard = new ShardCache(memory, folder);
        PrefixCache cache = new PrefixCache(
                SLOTS,
                CELLS,
                kind,
                folder,
                new Keeping(() -> Keeping.spareCells(seed % 2 == 0 ? 0 : CELLS), seed % 3 != 0, true));
        Random random = new Random(seed);
        List<List<Integer>> history = new ArrayList<>(List.of(List.of()));
        int reused = 0;
        for (int request = 0; request < 25; request++) {
            List<Integer> earlier = request == 1 ? history.getLast() : history.get(random.nextInt(history.size()));
            List<Integer> prompt = new ArrayList<>(earlier.subList(
                    0,
                    Math.min(
                            300,
                            request == 1 || random.nextBoolean()
                                    ? earlier.size()
                                    : random.nextInt(earlier.size() + 1))));
            random.ints(1 + random.nextInt(150), 0, 1000).forEach(prompt::add);
            history.add(prompt);
            TokenList tokens = TokenList.of(prompt);
            if (cache.startReload(tokens, 0)) {
                cache.finishReload(flush(cache, shard));
                cache.checkIntegrity();
            }
            Slot slot = cache.acquire(tokens, true);
            reused += slot.length();
            while (slot.length() < prompt.size()) {
                if (kind.needsCheckpoints() && slot.length() > 0 && random.nextInt(50) == 0) {
                    cache.checkpoint(slot);
                }
                assertThat(cache.makeRoom(1)).isOne();
                flush(cache, shard);
                TokenList held = memory.decode(slot.id(), slot.length(), prompt.get(slot.length()));
                assertThat(held.commonPrefix(tokens)).isEqualTo(slot.length() + 1);
                memory.recycleWindows();
                cache.append(slot, prompt.get(slot.length()));
            }
            cache.release(slot, true);
            cache.checkIntegrity();
        }
        assertThat(reused).isPositive();
        assertThat(cache.obtainableCells()).isEqualTo(CELLS);
    }

    @Test
    void theIntegrityCheckNoticesATokenWithNoCell() throws IOException {
        PrefixCache cache = new PrefixCache(SLOTS, CELLS, new Rewinding(0, false), null);
        Slot slot = cache.acquire(TokenList.of(List.of(1, 2)), true);
        cache.append(slot, 1);
        cache.checkIntegrity();
        slot.append(2);
        assertThatThrownBy(cache::checkIntegrity).hasMessageContaining("not wholly in the pool");
    }

    private static boolean flush(PrefixCache cache, ShardCache shard) {
        cache.checkIntegrity();
        boolean complete = shard.apply(cache.operations());
        cache.operations().clear();
        return complete;
    }
}
