package dev.caravan.api.http;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.generation.CacheScope;
import java.util.List;
import java.util.OptionalInt;
import org.junit.jupiter.api.Test;

class GuardTest {
    private static List<CacheScope> scopesOf(String apiKey, String inferenceKey, boolean shared) {
        Guard guard = new Guard(
                new HttpSettings("", OptionalInt.empty(), apiKey, inferenceKey, List.of(), 0, null, shared), () -> 0);
        return List.of(guard.cacheScopeOf(Access.ADMIN), guard.cacheScopeOf(Access.INFERENCE));
    }

    @Test
    void aCacheScopeFollowsItsKeyFromNodeToNodeUnlessTheOwnerSharesThem() {
        List<CacheScope> here = scopesOf("dummy-a", "dummy-b", false);
        List<CacheScope> there = scopesOf("dummy-a", "dummy-c", false);

        assertThat(here)
                .doesNotHaveDuplicates()
                .doesNotContain(CacheScope.SHARED)
                .contains(there.getFirst())
                .doesNotContain(there.getLast());
        assertThat(here.toString()).doesNotContain("dummy");
        assertThat(scopesOf("dummy-a", "dummy-b", true)).containsOnly(CacheScope.SHARED);
    }
}
