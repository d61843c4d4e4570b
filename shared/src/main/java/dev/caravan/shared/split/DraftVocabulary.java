package dev.caravan.shared.split;

import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.gguf.GgufValue;
import java.util.List;
import java.util.Optional;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/** Whether one model's token ids mean the same to another, by llama.cpp's own rule for drafts. */
public final class DraftVocabulary {
    private static final int MOST_EXTRA_TOKENS = 128;
    /** Models of one family spell their first few control tokens differently. */
    private static final int FIRST_COMPARED = 5;

    private DraftVocabulary() {}

    /** The part of the rule that needs no header. */
    public static boolean sizesMatch(int modelTokens, int draftTokens) {
        return Math.abs(modelTokens - draftTokens) <= MOST_EXTRA_TOKENS;
    }

    /** How the draft's differs, to follow its name. Both headers must have their tokenizers. */
    public static Optional<String> mismatch(Gguf model, Gguf draft) {
        String kind = "tokenizer.ggml.model";
        if (!model.text(kind).equals(draft.text(kind))) {
            return Optional.of("its tokenizer is of the kind %s, and the model's of the kind %s"
                    .formatted(draft.text(kind), model.text(kind)));
        }
        List<String> own = tokensOf(model);
        List<String> drafts = tokensOf(draft);
        if (!sizesMatch(own.size(), drafts.size())) {
            return Optional.of("it has %d tokens, and the model has %d".formatted(drafts.size(), own.size()));
        }
        return Stream.of("bos", "eos")
                .filter(end -> added(model, end) != added(draft, end))
                .findFirst()
                .map(end -> "it adds another %s token to a prompt than the model does"
                        .formatted(end.equals("bos") ? "begin" : "end"))
                .or(() -> IntStream.range(FIRST_COMPARED, Math.min(own.size(), drafts.size()))
                        .filter(id -> !own.get(id).equals(drafts.get(id)))
                        .mapToObj(id -> "its token %d is '%s', and the model's is '%s'"
                                .formatted(id, drafts.get(id), own.get(id)))
                        .findFirst());
    }

    private static List<String> tokensOf(Gguf header) {
        GgufValue tokens = header.metadata().get("tokenizer.ggml.tokens");
        return tokens == null ? List.of() : tokens.texts();
    }

    /** The id, or -1 if none is added. */
    private static int added(Gguf header, String end) {
        boolean byDefault =
                end.equals("bos") && header.text("tokenizer.ggml.model").equals("llama");
        return number(header, "add_" + end + "_token", byDefault ? 1 : 0) == 0
                ? -1
                : number(header, end + "_token_id", end.equals("bos") ? 1 : 2);
    }

    private static int number(Gguf header, String key, int absent) {
        GgufValue value = header.metadata().get("tokenizer.ggml." + key);
        return value == null || value.count() != 1 ? absent : (int) value.number(0);
    }
}
