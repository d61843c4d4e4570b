package dev.caravan.api.http;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.generation.CacheScope;
import io.netty.handler.codec.http.DefaultHttpHeaders;
import java.util.List;
import java.util.OptionalInt;
import java.util.function.Consumer;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class GuardTest {
    private static final List<InferenceKey> KEYS =
            List.of(new InferenceKey("alice", "dummy-a"), new InferenceKey("bob", "dummy-b"));

    private static Guard guard(String apiKey, boolean permissive) {
        return new Guard(
                new HttpSettings(
                        "",
                        OptionalInt.empty(),
                        apiKey,
                        null,
                        List.of(),
                        1,
                        null,
                        new KeyPolicy(() -> KEYS, permissive, permissive)),
                () -> 0);
    }

    private static KeyHolder holder(Guard guard, String key) {
        return guard.holderOf(new DefaultHttpHeaders().set("x-api-key", key));
    }

    @Test
    void aCacheScopeFollowsItsKeyFromNodeToNodeUnlessTheOwnerSharesThem() {
        List<CacheScope> here = Stream.of("dummy-a", "dummy-b", "dummy-owner")
                .map(key -> holder(guard("dummy-owner", false), key).cacheScope())
                .toList();

        assertThat(here)
                .doesNotHaveDuplicates()
                .doesNotContain(
                        CacheScope.SHARED,
                        holder(guard("dummy-other", false), "dummy-other").cacheScope());
        assertThat(holder(guard("dummy-other", false), "dummy-a").cacheScope()).isEqualTo(here.getFirst());
        assertThat(here.toString()).doesNotContain("dummy");
        assertThat(holder(guard("dummy-owner", true), "dummy-a"))
                .isEqualTo(new KeyHolder(
                        "alice",
                        Access.INFERENCE,
                        CacheScope.SHARED,
                        true,
                        here.getFirst().id()));
    }

    @Test
    void eachNameHasItsOwnRateLimit() {
        Guard guard = guard("dummy-owner", false);
        Consumer<String> ask = key -> guard.checkKey(Access.INFERENCE, holder(guard, key), new DefaultHttpHeaders());

        List.of("dummy-a", "dummy-b", "dummy-owner").forEach(ask);

        assertThatThrownBy(() -> ask.accept("dummy-a")).hasMessageContaining("1 requests a minute");
        assertThatThrownBy(() -> ask.accept("dummy-c")).hasMessageContaining("missing or wrong");
    }
}
