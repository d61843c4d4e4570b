package dev.caravan.worker.library;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.RandomModel;
import dev.caravan.worker.disk.SmallDisk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class EditionsTest {
    @TempDir
    Path temp;

    private Path file;
    private byte[] original;
    private String released;

    @BeforeEach
    void writeModel() throws IOException {
        file = Files.createDirectories(temp.resolve("models")).resolve("m.gguf");
        new RandomModel("llama")
                .put("general.type", "adapter")
                .tensor("blk.0.attn_q.weight.lora_a", GgmlType.F32, 64, 64)
                .write(file, 1);
        original = Files.readAllBytes(file);
        LocalFiles files = new LocalFiles(List.of(FileStamp.of(file)));
        released = files.header().fingerprint(files);
    }

    @Test
    void anUnchangedFileKeepsTheFingerprintOfItsSamples() throws IOException {
        assertThat(afterAStart("ledger")).isEqualTo(released);
        Files.delete(file);
        Files.write(file, original);
        assertThat(afterAStart("ledger")).isEqualTo(released);

        Files.writeString(temp.resolve("ledger"), "{\"version\": 1}");
        assertThat(afterAStart("ledger")).isEqualTo(released);
    }

    @Test
    void anEditThatMissesEverySampleIsANewFileOnEveryNode() throws IOException {
        afterAStart("one");
        afterAStart("two");
        edit(file, 1);
        String edited = afterAStart("one");

        assertThat(edited).isNotEqualTo(released).isEqualTo(afterAStart("one")).isEqualTo(afterAStart("two"));
        try (Library newcomer = open("three", Long.MAX_VALUE)) {
            assertThat(newcomer.fingerprints()).containsExactly(released);
            newcomer.agreeWith(() -> Set.of(edited));
            newcomer.refresh();
            assertThat(newcomer.fingerprints()).containsExactly(edited);
        }
        edit(file, 2);
        assertThat(afterAStart("one")).isNotIn(released, edited);
        Files.write(file, original);
        assertThat(afterAStart("one")).isEqualTo(released);
    }

    @Test
    void aLargeFileNeverShowsItsOldFingerprintWhileItIsRead() throws IOException {
        try (Library library = open("ledger", 0)) {
            assertThat(library.find(released)).isPresent();
            edit(file, 1);
            library.refresh();

            assertThat(library.fingerprints()).doesNotContain(released);
            await().until(() -> library.fingerprints().size() == 1);
            assertThat(library.find(released)).isEmpty();
        }
    }

    @Test
    void filesSideBySideShareAFingerprintOnlyIfTheyAreCopies() throws IOException {
        Files.copy(file, file.resolveSibling("n.gguf"));
        edit(Files.copy(file, file.resolveSibling("o.gguf")), 1);
        try (Library library = open("ledger", 0)) {
            await().until(() -> library.cards().size() == 3);

            assertThat(library.cards())
                    .map(card -> card.fingerprint().equals(released))
                    .containsExactly(true, true, false);
        }
    }

    @Test
    void whatAFullDiskRefusedIsNotedOnceThereIsRoom() throws IOException {
        try (SmallDisk disk = SmallDisk.mount(temp.resolve("home"), "1m")) {
            disk.fill();
            try (Library library = open("home/ledger", Long.MAX_VALUE)) {
                assertThat(library.fingerprints()).containsExactly(released);
                disk.free();
                library.refresh();
            }
            edit(file, 1);
            assertThat(afterAStart("home/ledger")).isNotEqualTo(released);
        }
    }

    /** Keeps the size and the time, as {@code cp -p} can. */
    private void edit(Path target, int by) throws IOException {
        FileTime time = Files.getLastModifiedTime(target);
        byte[] edited = original.clone();
        edited[edited.length - 100] ^= (byte) by;
        Files.setLastModifiedTime(Files.write(target, edited), time);
    }

    private String afterAStart(String ledger) {
        try (Library library = open(ledger, Long.MAX_VALUE)) {
            return library.cards().getFirst().fingerprint();
        }
    }

    private Library open(String ledger, long readAtOnceBytes) {
        return new Library(List.of(temp.resolve("models")), Map.of(), temp.resolve(ledger), readAtOnceBytes, () -> {});
    }
}
