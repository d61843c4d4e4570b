package dev.caravan.api.generation;

import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.api.chat.Conversation;
import dev.caravan.api.chat.Message;
import dev.caravan.api.media.MediaFiles;
import dev.caravan.api.prompt.ChatFormat;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Vocabulary;
import dev.caravan.shared.id.InstanceId;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.port.Engine;
import dev.caravan.shared.state.Instance;
import java.lang.reflect.Proxy;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

class PromptsTest {
    @Test
    void aRoundThatWasMeasuredIsNotRenderedOrTokenizedAgain() {
        List<Prompt> tokenized = new ArrayList<>();
        Engine engine = (Engine) Proxy.newProxyInstance(
                getClass().getClassLoader(),
                new Class<?>[] {Engine.class},
                (_, _, arguments) -> List.of(tokenized.add((Prompt) arguments[0]) ? 1 : 0));
        Serving.Target target = new Serving.Target(
                new Instance(InstanceId.random(), null, Sharding.PIPELINE, 1, null, List.of(), false, null), engine);
        ChatFormat format = ChatFormat.of(new Vocabulary(0, Map.of(), "", "", List.of()), null);
        Prompts prompts = new Prompts(_ -> format, new MediaFiles(false), null);
        Conversation round = Conversation.of(List.of(Message.user("Hi")));

        prompts.of(target, round.withMessages(new ArrayList<>(round.messages())));
        prompts.of(target, new GenerationRequest.Chat(round, ToolOptions.OFF, false));
        assertThat(tokenized).hasSize(1);
        prompts.of(target, round.withMessages(List.of(Message.user("Ho"))));
        assertThat(tokenized).hasSize(2);
    }
}
