package dev.caravan.api.generation;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.ByteString;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.stream.IntStream;

/**
 * What a driver sends for a request. Each byte is a token, so a character can be cut in two.
 *
 * @param answers it goes on with the first of these that starts with the resumed tokens
 */
record FakeModel(List<String> answers) {
    static final long PEAK_MEMORY_BYTES = 1 << 20;

    static List<Integer> tokensOf(String text) {
        byte[] bytes = text.getBytes(UTF_8);
        return IntStream.range(0, bytes.length)
                .mapToObj(at -> Byte.toUnsignedInt(bytes[at]))
                .toList();
    }

    static ByteString pieceOf(int token) {
        return ByteString.copyFrom(new byte[] {(byte) token});
    }

    /** Progress on leaving the queue and after the prompt, the scored prompt, the rest of the answer, and the finish. */
    List<TokenEvent> eventsFor(TokenRequest request, int cachedTokens, int contextLength) {
        int prompt = request.prompt().size();
        int resumed = request.resumed().size();
        int limit = Math.min(request.maxTokens(), contextLength - prompt);
        if (resumed >= limit && request.scoredTokens() == 0) {
            // Such a request never leaves the queue.
            return List.of(finished(TokenEvent.Reason.LENGTH));
        }
        List<Integer> answer = answers.stream()
                .map(FakeModel::tokensOf)
                .filter(tokens -> Collections.indexOfSubList(tokens, request.resumed()) == 0)
                .findFirst()
                .orElseThrow(() -> new AssertionError("The model never wrote " + request.resumed()));
        List<TokenEvent> events = new ArrayList<>();
        events.add(new TokenEvent.Progress(cachedTokens, prompt, cachedTokens));
        events.add(new TokenEvent.Progress(prompt, prompt, cachedTokens));
        request.prompt().subList(prompt - request.scoredTokens(), prompt).forEach(id -> events.add(token(id)));
        answer.subList(resumed, Math.min(limit, answer.size())).forEach(id -> events.add(token(id)));
        events.add(finished(answer.size() >= limit ? TokenEvent.Reason.LENGTH : TokenEvent.Reason.END_TOKEN));
        return events;
    }

    private static TokenEvent token(int id) {
        return new TokenEvent.Token(new TokenEvent.Candidate(id, pieceOf(id), 0), false, List.of());
    }

    private static TokenEvent finished(TokenEvent.Reason reason) {
        return new TokenEvent.Finished(reason, Duration.ZERO, Duration.ZERO, 0, 0, PEAK_MEMORY_BYTES);
    }
}
