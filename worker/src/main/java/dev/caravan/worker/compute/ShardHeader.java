package dev.caravan.worker.compute;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufValue;

/** What a shard's file tells its runner. */
record ShardHeader(Gguf file) {
    double number(String key, double absent) {
        GgufValue value = file.metadata().get(key);
        return value == null ? absent : value.number(0);
    }

    String text(String key, String absent) {
        return file.metadata().containsKey(key) ? file.text(key) : absent;
    }

    boolean flag(String key) {
        return number(key, 0) != 0;
    }
}
