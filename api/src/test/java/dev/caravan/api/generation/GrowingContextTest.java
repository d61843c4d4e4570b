package dev.caravan.api.generation;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.failure.ContextExceededException;
import dev.caravan.shared.state.InstanceOptions;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** A model with a context of 64 tokens, where 128 are on offer. */
class GrowingContextTest {
    private final FakeNode node = new FakeNode();

    private void load(boolean onDemand) {
        node.contextOffered = 128;
        node.loading("short", FakeNode.MODEL, InstanceOptions.withContext(64), onDemand)
                .becomeReady();
    }

    private Transcript ask(int promptTokens, boolean hasFullKey) throws InterruptedException {
        Transcript answer = new Transcript();
        node.generator.generate(FakeNode.completing("x".repeat(promptTokens)), FakeNode.caller(hasFullKey), answer);
        return answer;
    }

    private List<Integer> contexts() {
        return node.cluster.state().instances().values().stream()
                .map(instance -> instance.options().contextLength())
                .toList();
    }

    @ParameterizedTest
    @ValueSource(ints = {58, 63, 64, 100})
    void aPromptOrAnAnswerThatOutgrowsItGetsALongerOne(int promptTokens) throws Exception {
        load(true);

        assertThat(ask(promptTokens, true).text()).isEqualTo(FakeNode.ANSWER);
        assertThat(contexts()).containsExactly(128);
    }

    @Test
    void nothingIsLoadedAgainForAPromptThatCannotFitOrAKeyThatMayNotLoad() {
        load(true);

        FakeNode.assertFails(400, () -> ask(128, true)).isInstanceOf(ContextExceededException.class);
        FakeNode.assertFails(400, () -> ask(100, false)).isInstanceOf(ContextExceededException.class);
        assertThat(contexts()).containsExactly(64);
    }

    @Test
    void whatAUserPlacedKeepsItsContext() {
        load(false);

        FakeNode.assertFails(400, () -> ask(100, true)).isInstanceOf(ContextExceededException.class);
        assertThat(contexts()).containsExactly(64);
    }

    @Test
    void anAnswerEndsAtTheContextIfTheLongerOneIsRefused() throws Exception {
        load(true);
        node.contextThatFits = 64;

        Transcript answer = ask(58, true);

        assertThat(FakeNode.ANSWER).startsWith(answer.text());
        assertThat(answer.finished().reason()).isEqualTo(GenerationEvent.Reason.LENGTH);
        assertThat(contexts()).containsExactly(64);
    }
}
