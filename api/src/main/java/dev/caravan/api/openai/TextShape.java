package dev.caravan.api.openai;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.dialect.Scores;
import dev.caravan.api.generation.GenerationEvent;
import dev.caravan.api.generation.Transcript;
import dev.caravan.api.http.Json;
import dev.caravan.shared.generation.TokenEvent;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** A completion choice. */
final class TextShape implements Choices.Shape {
    private int offset;

    @Override
    public Optional<ObjectNode> piece(GenerationEvent event, List<TokenEvent.Token> scored) {
        String text = event instanceof GenerationEvent.Text more
                ? more.text()
                : event instanceof GenerationEvent.Finished ? "" : null;
        return text == null ? Optional.empty() : Optional.of(Json.object("text", text, "logprobs", logprobs(scored)));
    }

    @Override
    public ObjectNode whole(Transcript answer) {
        return Json.object("text", answer.text(), "logprobs", logprobs(answer.scored()));
    }

    private @Nullable ObjectNode logprobs(List<TokenEvent.Token> scored) {
        if (scored.isEmpty()) {
            return null;
        }
        ObjectNode columns = Json.object();
        for (TokenEvent.Token token : scored) {
            ObjectNode byText = Json.object();
            token.alternatives()
                    .forEach(other -> byText.putIfAbsent(other.piece().toStringUtf8(), Json.of(Scores.logprob(other))));
            String piece = token.chosen().piece().toStringUtf8();
            boolean first = Float.isNaN(token.chosen().logprob());
            columns.withArray("tokens").add(piece);
            columns.withArray("token_logprobs").add(Json.of(first ? null : Scores.logprob(token.chosen())));
            columns.withArray("top_logprobs").add(Json.of(first ? null : byText));
            columns.withArray("text_offset").add(offset);
            offset += piece.codePointCount(0, piece.length());
        }
        return columns;
    }
}
