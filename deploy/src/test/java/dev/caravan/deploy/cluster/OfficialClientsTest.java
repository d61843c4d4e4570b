package dev.caravan.deploy.cluster;

import static dev.caravan.deploy.cluster.TestCluster.DEMO;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.anthropic.client.AnthropicClient;
import com.anthropic.client.okhttp.AnthropicOkHttpClient;
import com.anthropic.helpers.MessageAccumulator;
import com.anthropic.models.messages.ContentBlockParam;
import com.anthropic.models.messages.Message;
import com.anthropic.models.messages.MessageCreateParams;
import com.anthropic.models.messages.StopReason;
import com.anthropic.models.messages.Tool;
import com.anthropic.models.messages.ToolResultBlockParam;
import com.anthropic.models.messages.ToolUseBlock;
import com.openai.client.OpenAIClient;
import com.openai.client.okhttp.OpenAIOkHttpClient;
import com.openai.core.JsonValue;
import com.openai.helpers.ChatCompletionAccumulator;
import com.openai.helpers.ResponseAccumulator;
import com.openai.models.FunctionDefinition;
import com.openai.models.FunctionParameters;
import com.openai.models.chat.completions.ChatCompletion;
import com.openai.models.chat.completions.ChatCompletionCreateParams;
import com.openai.models.chat.completions.ChatCompletionMessageFunctionToolCall;
import com.openai.models.chat.completions.ChatCompletionToolChoiceOption;
import com.openai.models.chat.completions.ChatCompletionToolMessageParam;
import com.openai.models.embeddings.EmbeddingCreateParams;
import com.openai.models.responses.FunctionTool;
import com.openai.models.responses.Response;
import com.openai.models.responses.ResponseCreateParams;
import com.openai.models.responses.ResponseFunctionToolCall;
import com.openai.models.responses.ResponseInputItem;
import com.openai.models.responses.ToolChoiceOptions;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.parallel.ResourceLock;

/** The vendors' own clients, with their response validation on, through the node that is not the master. */
@Timeout(240)
@ExtendWith(Turns.class)
@ResourceLock(DemoCluster.LOCK)
@Order(2)
class OfficialClientsTest {
    private static final String CAPITAL = "What is the capital of France, and what is it known for?";
    private static final String WEATHER = "What is the weather in Paris?";
    private static final Map<String, Object> PROPERTIES =
            Map.of("city", Map.of("type", "string", "enum", List.of("Paris", "Oslo")));
    private static final Map<String, JsonValue> SCHEMA = Map.of(
            "type",
            JsonValue.from("object"),
            "properties",
            JsonValue.from(PROPERTIES),
            "required",
            JsonValue.from(List.of("city")));

    static OpenAIClient openAi(TestNode node) {
        return OpenAIOkHttpClient.builder()
                .baseUrl(node.url() + "/v1")
                .apiKey("dummy")
                .responseValidation(true)
                .maxRetries(0)
                .build();
    }

    private static ChatCompletion streamed(OpenAIClient client, ChatCompletionCreateParams.Builder request) {
        ChatCompletionAccumulator answer = ChatCompletionAccumulator.create();
        try (var chunks = client.chat().completions().createStreaming(request.build())) {
            assertThat(chunks.stream().map(answer::accumulate).toList()).hasSizeGreaterThan(2);
        }
        return answer.chatCompletion();
    }

    static Response streamed(OpenAIClient client, ResponseCreateParams.Builder request) {
        ResponseAccumulator answer = ResponseAccumulator.create();
        try (var events = client.responses().createStreaming(request.build())) {
            events.stream().forEach(answer::accumulate);
        }
        return answer.response();
    }

    private static Message streamed(AnthropicClient client, MessageCreateParams.Builder request) {
        MessageAccumulator answer = MessageAccumulator.create();
        try (var events = client.messages().createStreaming(request.build())) {
            events.stream().forEach(answer::accumulate);
        }
        return answer.message();
    }

    @Test
    void chatCompletions() throws IOException {
        assertThat(DemoCluster.follower().client().get("/state/masterNodeId").asText())
                .isNotEqualTo(DemoCluster.follower().id());
        OpenAIClient client = openAi(DemoCluster.follower());
        Supplier<ChatCompletionCreateParams.Builder> request = () ->
                ChatCompletionCreateParams.builder().model(DEMO).temperature(0).maxCompletionTokens(40);
        assertThat(client.models().list().data()).anyMatch(model -> model.id().equals(DEMO));
        assertThat(streamed(
                                client,
                                request.get()
                                        .addUserMessage(CAPITAL)
                                        .logprobs(true)
                                        .topLogprobs(2))
                        .choices()
                        .getFirst()
                        .message()
                        .content()
                        .orElseThrow())
                .contains("Paris");

        ChatCompletionCreateParams.Builder withTool = request.get()
                .addUserMessage(WEATHER)
                .parallelToolCalls(false)
                .addFunctionTool(FunctionDefinition.builder()
                        .name("weather")
                        .parameters(FunctionParameters.builder()
                                .additionalProperties(SCHEMA)
                                .build())
                        .build());
        ChatCompletion.Choice called = streamed(
                        client, withTool.toolChoice(ChatCompletionToolChoiceOption.Auto.REQUIRED))
                .choices()
                .getFirst();
        assertThat(called.finishReason()).isEqualTo(ChatCompletion.Choice.FinishReason.TOOL_CALLS);
        ChatCompletionMessageFunctionToolCall call =
                called.message().toolCalls().orElseThrow().getFirst().asFunction();
        assertThat(call.function().arguments()).matches("(?s)\\{\\s*\"city\":\\s*\"(Paris|Oslo)\"\\s*}");
        withTool.addMessage(called.message())
                .addMessage(ChatCompletionToolMessageParam.builder()
                        .toolCallId(call.id())
                        .content("It is sunny.")
                        .build());
        assertThat(client.chat()
                        .completions()
                        .create(withTool.toolChoice(ChatCompletionToolChoiceOption.Auto.NONE)
                                .build())
                        .choices()
                        .getFirst()
                        .message()
                        .content()
                        .orElseThrow())
                .isNotBlank();
    }

    @Test
    void responsesContinueOnAnotherNode() throws IOException {
        OpenAIClient client = openAi(DemoCluster.follower());
        Supplier<ResponseCreateParams.Builder> request =
                () -> ResponseCreateParams.builder().model(DEMO).temperature(0).maxOutputTokens(40);
        assertThat(streamed(client, request.get().input(CAPITAL))
                        .output()
                        .getFirst()
                        .asMessage()
                        .content()
                        .getFirst()
                        .asOutputText()
                        .text())
                .contains("Paris");

        FunctionTool tool = FunctionTool.builder()
                .name("weather")
                .strict(true)
                .parameters(FunctionTool.Parameters.builder()
                        .additionalProperties(SCHEMA)
                        .build())
                .build();
        Response called = streamed(
                client,
                request.get()
                        .input(WEATHER)
                        .addTool(tool)
                        .parallelToolCalls(false)
                        .toolChoice(ToolChoiceOptions.REQUIRED));
        ResponseFunctionToolCall call = called.output().getFirst().asFunctionCall();
        assertThat(call.name()).isEqualTo("weather");
        ResponseInputItem result = ResponseInputItem.ofFunctionCallOutput(ResponseInputItem.FunctionCallOutput.builder()
                .callId(call.callId())
                .output("It is sunny.")
                .build());
        Response answer = openAi(DemoCluster.master())
                .responses()
                .create(request.get()
                        .previousResponseId(called.id())
                        .inputOfResponse(List.of(result))
                        .store(false)
                        .build());
        assertThat(answer.output().getFirst().isMessage()).isTrue();
        assertThat(client.responses().retrieve(called.id()).output()).hasSize(1);
        assertThatThrownBy(() -> client.responses().retrieve(answer.id())).hasMessageContaining("404");
    }

    @Test
    void embeddingsPlaceTheirModelOnDemand() throws IOException {
        OpenAIClient client = openAi(DemoCluster.follower());
        EmbeddingCreateParams.Builder request =
                EmbeddingCreateParams.builder().model("tiny-embedder").inputOfArrayOfStrings(List.of("one", "two"));
        List<Float> floats = client.embeddings()
                .create(request.encodingFormat(EmbeddingCreateParams.EncodingFormat.FLOAT)
                        .build())
                .data()
                .getLast()
                .embedding();
        assertThat(floats.stream().mapToDouble(value -> value * value).sum()).isCloseTo(1, within(1e-4));
        assertThat(client.embeddings()
                        .create(request.encodingFormat(EmbeddingCreateParams.EncodingFormat.BASE64)
                                .build())
                        .data()
                        .getLast()
                        .embedding())
                .hasSize(64)
                .isEqualTo(floats);
    }

    @Test
    void claudeMessages() throws IOException {
        AnthropicClient client = AnthropicOkHttpClient.builder()
                .baseUrl(DemoCluster.follower().url())
                .apiKey("dummy")
                .responseValidation(true)
                .maxRetries(0)
                .build();
        Supplier<MessageCreateParams.Builder> request = () -> MessageCreateParams.builder()
                .model(DEMO)
                .maxTokens(40)
                .putAdditionalBodyProperty("temperature", com.anthropic.core.JsonValue.from(0));
        assertThat(streamed(client, request.get().addUserMessage(CAPITAL))
                        .content()
                        .getFirst()
                        .asText()
                        .text())
                .contains("Paris");

        Tool.InputSchema schema = Tool.InputSchema.builder()
                .putAdditionalProperty("properties", com.anthropic.core.JsonValue.from(PROPERTIES))
                .addRequired("city")
                .build();
        MessageCreateParams.Builder withTool = request.get()
                .addUserMessage(WEATHER)
                .addTool(Tool.builder().name("weather").inputSchema(schema).build());
        Message called = streamed(client, withTool.build().toBuilder().toolToolChoice("weather"));
        assertThat(called.stopReason()).contains(StopReason.TOOL_USE);
        ToolUseBlock call = called.content().getFirst().asToolUse();
        assertThat(call._input().toString()).containsAnyOf("Paris", "Oslo");
        withTool.addMessage(called)
                .addUserMessageOfContentBlockParams(
                        List.of(ContentBlockParam.ofToolResult(ToolResultBlockParam.builder()
                                .toolUseId(call.id())
                                .content("It is sunny.")
                                .build())));
        Message answer = client.messages().create(withTool.build());
        assertThat(answer.content()).isNotEmpty();
        assertThat(answer.usage().cacheReadInputTokens().orElseThrow()).isGreaterThan(30);
    }

    @Test
    void ollama() throws Exception {
        assertThat(Python.run(
                        "deploy/src/test/python/ollama_client.py",
                        DemoCluster.follower().url(),
                        DEMO))
                .endsWith("ok\n");
    }
}
