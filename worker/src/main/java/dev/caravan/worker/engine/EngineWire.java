package dev.caravan.worker.engine;

import dev.caravan.proto.engine.Description;
import dev.caravan.proto.engine.GenerateEvent;
import dev.caravan.proto.engine.GenerateRequest;
import dev.caravan.proto.engine.PrefixMatch;
import dev.caravan.proto.engine.SamplingSettings;
import dev.caravan.proto.engine.Scope;
import dev.caravan.proto.engine.Text;
import dev.caravan.proto.engine.Tokens;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Caching;
import dev.caravan.shared.generation.Departure;
import dev.caravan.shared.generation.Forecast;
import dev.caravan.shared.generation.Grammar;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.Tally;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.generation.Vocabulary;
import dev.caravan.worker.cache.TokenList;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.IntStream;

/** The generation records to and from their protobuf form. */
final class EngineWire {
    private EngineWire() {}

    static Tokens encode(List<Integer> tokens) {
        Tokens.Builder wire = Tokens.newBuilder();
        for (int token : TokenList.unboxed(tokens)) {
            wire.addIds(token);
        }
        return wire.build();
    }

    static Scope encode(CacheScope scope) {
        return Scope.newBuilder().setId(scope.id()).setGuest(!scope.owner()).build();
    }

    static GenerateEvent.Tally encode(Tally tally) {
        GenerateEvent.Tally.Builder wire = GenerateEvent.Tally.newBuilder().setPreemptions(tally.preemptions());
        tally.guesses()
                .forEach((source, guessed) ->
                        wire.putDrafted(source, guessed.drafted()).putAccepted(source, guessed.accepted()));
        return wire.build();
    }

    static PrefixMatch encode(Forecast forecast) {
        return PrefixMatch.newBuilder()
                .setLength(forecast.cachedTokens())
                .setTokensAhead(forecast.tokensAhead())
                .setSecondsPerToken(forecast.secondsPerToken())
                .setQueueSeconds(forecast.queueSeconds())
                .setRequests(forecast.requests())
                .build();
    }

    static Description encode(Vocabulary vocabulary) {
        return Description.newBuilder()
                .setVocabularySize(vocabulary.size())
                .putAllChatTemplates(vocabulary.chatTemplates())
                .setBosToken(vocabulary.bosToken())
                .setEosToken(vocabulary.eosToken())
                .addAllControlTokens(vocabulary.controlTokens())
                .build();
    }

    static Text encode(Prompt prompt) {
        Text.Builder text = Text.newBuilder().setText(prompt.text()).setAddSpecial(prompt.addSpecial());
        prompt.literals().forEach(span -> text.addLiteralBounds(span.start()).addLiteralBounds(span.end()));
        prompt.media().forEach(file -> text.addMediaOffsets(file.offset()).addMedia(FileLoan.digestOf(file.file())));
        return text.build();
    }

    static GenerateRequest encode(TokenRequest request) {
        Sampling sampling = request.sampling();
        GenerateRequest.Builder wire = GenerateRequest.newBuilder()
                .setId(request.id())
                .addAllPrompt(request.prompt())
                .addAllResumed(request.resumed())
                .setMaxTokens(request.maxTokens())
                .setIgnoreEos(request.ignoreEos())
                .setTopLogprobs(request.topLogprobs())
                .setUsePrefixCache(request.usePrefixCache())
                .setScoredTokens(request.scoredTokens())
                .addAllMedia(request.media().stream().map(FileLoan::digestOf).toList())
                .setScope(encode(request.caching().scope()))
                .addAllLandmarks(request.caching().landmarks())
                .setSampling(SamplingSettings.newBuilder()
                        .setTemperature(sampling.temperature())
                        .setTopK(sampling.topK())
                        .setTopP(sampling.topP())
                        .setMinP(sampling.minP())
                        .setRepeatPenalty(sampling.repeatPenalty())
                        .setRepeatLastN(sampling.repeatLastN())
                        .setFrequencyPenalty(sampling.frequencyPenalty())
                        .setPresencePenalty(sampling.presencePenalty())
                        .putAllLogitBias(sampling.logitBias())
                        .setSeed(sampling.seed()));
        if (request.grammar() != null) {
            wire.setGrammar(request.grammar().gbnf());
        }
        return wire.build();
    }

    static GenerateEvent encode(TokenEvent event) {
        GenerateEvent.Builder wire = GenerateEvent.newBuilder();
        switch (event) {
            case TokenEvent.Progress progress -> wire.setProgress(encode(progress));
            case TokenEvent.Token token -> {
                GenerateEvent.Token.Builder builder = GenerateEvent.Token.newBuilder()
                        .setChosen(encode(token.chosen()))
                        .setControl(token.control());
                token.alternatives().forEach(alternative -> builder.addAlternatives(encode(alternative)));
                wire.setToken(builder);
            }
            case TokenEvent.Finished finished ->
                wire.setFinished(GenerateEvent.Finished.newBuilder()
                        .setEndToken(finished.reason() == TokenEvent.Reason.END_TOKEN)
                        .setPromptNanos(finished.promptTime().toNanos())
                        .setGenerationNanos(finished.generationTime().toNanos())
                        .setDraftedTokens(finished.draftedTokens())
                        .setAcceptedDraftTokens(finished.acceptedDraftTokens())
                        .setPeakMemoryBytes(finished.peakMemoryBytes()));
        }
        return wire.build();
    }

    private static GenerateEvent.Progress encode(TokenEvent.Progress progress) {
        GenerateEvent.Progress.Builder wire = GenerateEvent.Progress.newBuilder()
                .setProcessedTokens(progress.processedTokens())
                .setTotalTokens(progress.totalTokens())
                .setCachedTokens(progress.cachedTokens());
        Departure departure = progress.departure();
        if (departure != null) {
            wire.getDepartureBuilder()
                    .setToken(departure.token())
                    .setKnownTokens(departure.knownTokens())
                    .setText(departure.text());
        }
        return wire.build();
    }

    private static GenerateEvent.Candidate encode(TokenEvent.Candidate candidate) {
        return GenerateEvent.Candidate.newBuilder()
                .setId(candidate.id())
                .setPiece(candidate.piece())
                .setLogprob(candidate.logprob())
                .build();
    }

    static CacheScope decode(Scope wire) {
        return new CacheScope(wire.getId(), !wire.getGuest());
    }

    static Tally decode(GenerateEvent.Tally wire) {
        Map<String, Tally.Guessed> guesses = new TreeMap<>();
        wire.getDraftedMap()
                .forEach((source, drafted) ->
                        guesses.put(source, new Tally.Guessed(drafted, wire.getAcceptedOrDefault(source, 0))));
        return new Tally(wire.getPreemptions(), guesses);
    }

    static Forecast decode(PrefixMatch wire) {
        return new Forecast(
                wire.getLength(),
                wire.getTokensAhead(),
                wire.getSecondsPerToken(),
                wire.getQueueSeconds(),
                wire.getRequests());
    }

    static Vocabulary decode(Description wire) {
        return new Vocabulary(
                wire.getVocabularySize(),
                wire.getChatTemplatesMap(),
                wire.getBosToken(),
                wire.getEosToken(),
                wire.getControlTokensList());
    }

    static Prompt decode(Text wire) {
        List<Prompt.Span> literals = IntStream.range(0, wire.getLiteralBoundsCount() / 2)
                .mapToObj(i -> new Prompt.Span(wire.getLiteralBounds(2 * i), wire.getLiteralBounds(2 * i + 1)))
                .toList();
        return new Prompt(
                wire.getText(),
                literals,
                wire.getAddSpecial(),
                IntStream.range(0, wire.getMediaCount())
                        .mapToObj(i -> new Prompt.Media(wire.getMediaOffsets(i), wire.getMedia(i)))
                        .toList());
    }

    static TokenRequest decode(GenerateRequest wire) {
        SamplingSettings sampling = wire.getSampling();
        return new TokenRequest(
                wire.getId(),
                wire.getPromptList(),
                wire.getResumedList(),
                wire.getMaxTokens(),
                new Sampling(
                        sampling.getTemperature(),
                        sampling.getTopK(),
                        sampling.getTopP(),
                        sampling.getMinP(),
                        sampling.getRepeatPenalty(),
                        sampling.getRepeatLastN(),
                        sampling.getFrequencyPenalty(),
                        sampling.getPresencePenalty(),
                        sampling.getLogitBiasMap(),
                        sampling.getSeed()),
                wire.hasGrammar() ? new Grammar(wire.getGrammar()) : null,
                wire.getIgnoreEos(),
                wire.getTopLogprobs(),
                wire.getUsePrefixCache(),
                wire.getScoredTokens(),
                wire.getMediaList(),
                new Caching(decode(wire.getScope()), wire.getLandmarksList()));
    }

    static TokenEvent decode(GenerateEvent wire) {
        return switch (wire.getEventCase()) {
            case PROGRESS -> decode(wire.getProgress());
            case TOKEN ->
                new TokenEvent.Token(
                        decode(wire.getToken().getChosen()),
                        wire.getToken().getControl(),
                        wire.getToken().getAlternativesList().stream()
                                .map(EngineWire::decode)
                                .toList());
            case FINISHED -> decode(wire.getFinished());
            case EVENT_NOT_SET ->
                throw new CaravanException(Failure.INTERNAL, "The driver sent an event that this node does not know.");
        };
    }

    private static TokenEvent.Progress decode(GenerateEvent.Progress wire) {
        GenerateEvent.Departure departure = wire.getDeparture();
        return new TokenEvent.Progress(
                wire.getProcessedTokens(),
                wire.getTotalTokens(),
                wire.getCachedTokens(),
                wire.hasDeparture()
                        ? new Departure(departure.getToken(), departure.getKnownTokens(), departure.getText())
                        : null);
    }

    private static TokenEvent.Candidate decode(GenerateEvent.Candidate wire) {
        return new TokenEvent.Candidate(wire.getId(), wire.getPiece(), wire.getLogprob());
    }

    private static TokenEvent.Finished decode(GenerateEvent.Finished wire) {
        return new TokenEvent.Finished(
                wire.getEndToken() ? TokenEvent.Reason.END_TOKEN : TokenEvent.Reason.LENGTH,
                Duration.ofNanos(wire.getPromptNanos()),
                Duration.ofNanos(wire.getGenerationNanos()),
                wire.getDraftedTokens(),
                wire.getAcceptedDraftTokens(),
                wire.getPeakMemoryBytes());
    }
}
