package dev.caravan.deploy.cluster;

import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.RandomModel;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * A model that says exact texts. It has no attention, and each token's embedding leads to the next token. Its template ends a
 * prompt with a cue: a first message that starts with #, and the number of tool results so far.
 */
final class ScriptedModel {
    static final String NAME = "scripted";

    private static final int WIDTH = 64;
    private static final int END = 2;
    private static final String TEMPLATE = """
  {% if tools %}<|im_start|>system
  {{ tools | tojson }}<|im_end|>
  {% endif %}{% for message in messages %}<|im_start|>{{ message.role }}
  {% if message.reasoning_content %}<think>
  {{ message.reasoning_content }}
  </think>

  {% endif %}{{ message.content }}{% for call in message.tool_calls %}<tool_call>
  {"name": "{{ call.function.name }}", "arguments": {{ call.function.arguments | tojson }}}
  </tool_call>{% endfor %}<|im_end|>
  {% endfor %}{% if add_generation_prompt %}<|im_start|>assistant
  {% set first = (messages | selectattr('role', 'equalto', 'user') | first).content %}
  {%- if first.startswith('#') %}{{ first }}{{ messages | selectattr('role', 'equalto', 'tool') | list | length }}{% endif %}{% endif %}""";

    private final List<String> tokens = new ArrayList<>(List.of(
            "<unk>",
            "<s>",
            "</s>",
            "<|im_start|>",
            "<|im_end|>",
            "<|fim_prefix|>",
            "<|fim_suffix|>",
            "<|fim_middle|>"));
    private final int firstByte = tokens.size();
    private final Map<Integer, Integer> next = new LinkedHashMap<>();

    ScriptedModel() {
        IntStream.range(0, 256).forEach(value -> tokens.add("<0x%02X>".formatted(value)));
    }

    static String call(String name, String arguments) {
        return "<tool_call>\n{\"name\": \"%s\", \"arguments\": %s}\n</tool_call>".formatted(name, arguments);
    }

    /** After the cue it says each piece as one token, and ends. A piece that comes twice in a row comes for ever. */
    ScriptedModel says(String cue, String... pieces) {
        int token = idOf(cue);
        for (String piece : pieces) {
            next.putIfAbsent(token, idOf(piece));
            token = idOf(piece);
        }
        next.putIfAbsent(token, END);
        return this;
    }

    /** After any other token it says "Done." */
    void write(Path file) throws IOException {
        says("Done.");
        List<Integer> kinds = IntStream.range(0, tokens.size())
                .mapToObj(id -> id < firstByte ? 3 : id < firstByte + 256 ? 6 : 4)
                .toList();
        RandomModel model = new RandomModel("llama")
                .put("tokenizer.ggml.model", "llama")
                .put("tokenizer.ggml.add_space_prefix", false)
                .put("tokenizer.ggml.tokens", tokens)
                .put("tokenizer.ggml.token_type", kinds)
                .put("tokenizer.chat_template", TEMPLATE)
                .set("block_count", 1)
                .set("context_length", 65_536)
                .set("embedding_length", WIDTH)
                .set("feed_forward_length", WIDTH)
                .set("attention.head_count", 1)
                .set("attention.layer_norm_rms_epsilon", 1e-5f)
                .tensor("token_embd.weight", GgmlType.F32, WIDTH, tokens.size())
                .tensor("output.weight", GgmlType.F32, WIDTH, tokens.size())
                .tensor("output_norm.weight", GgmlType.F32, WIDTH);
        Stream.of("attn_norm", "ffn_norm")
                .forEach(name -> model.tensor("blk.0." + name + ".weight", GgmlType.F32, WIDTH));
        Stream.of("attn_q", "attn_k", "attn_v", "attn_output", "ffn_gate", "ffn_up", "ffn_down")
                .forEach(name -> model.tensor("blk.0." + name + ".weight", GgmlType.F32, WIDTH, WIDTH));
        Gguf header = Gguf.open(model.writeSparse(file));
        ByteBuffer bytes = ByteBuffer.wrap(Files.readAllBytes(file)).order(ByteOrder.LITTLE_ENDIAN);
        List<Integer> states = List.copyOf(next.keySet());
        for (int token = 0; token < tokens.size(); token++) {
            int state = 1 + states.indexOf(token);
            bytes.putFloat(placeIn(header, "token_embd.weight", token, state), 1)
                    .putFloat(placeIn(header, "output_norm.weight", 0, state), 1)
                    .putFloat(placeIn(header, "output.weight", next.getOrDefault(token, idOf("Done.")), state), 5);
        }
        Files.write(file, bytes.array());
    }

    private static int placeIn(Gguf header, String tensor, int row, int column) {
        return (int) header.tensor(tensor).orElseThrow().offset()
                + Float.BYTES * (row * WIDTH + Objects.checkIndex(column, WIDTH));
    }

    private int idOf(String piece) {
        if (!tokens.contains(piece)) {
            tokens.add(piece);
        }
        return tokens.indexOf(piece);
    }
}
