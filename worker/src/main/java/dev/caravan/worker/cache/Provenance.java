package dev.caravan.worker.cache;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.hash.Hashing;
import dev.caravan.shared.gguf.Gguf;

/**
 * What decides a cell's value beyond the shard, adapter and cache type that a folder is named for. A file is read only by
 * a runner of the same provenance.
 *
 * @param build llama.cpp's version and commit
 * @param contextLength 0 for a model whose cells do not depend on it
 */
public record Provenance(String build, int contextLength) {
    /** What wrote the files of version 1, which record neither. So they are refused where the context length matters. */
    static final Provenance OF_VERSION_ONE = new Provenance("0.23.0 5b4ebc5", 0);

    /** LongRoPE rotates keys by other factors once the context is longer than the one that it was first trained with. */
    public static Provenance of(String build, Gguf shard, int contextLength) {
        boolean longRope =
                shard.tensors().stream().anyMatch(tensor -> tensor.name().contains("rope_factors_long"));
        return new Provenance(build, longRope ? contextLength : 0);
    }

    long stamp() {
        return Hashing.sha256().hashString(build + "/" + contextLength, UTF_8).asLong();
    }
}
