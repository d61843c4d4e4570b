package dev.caravan.worker.media;

import com.google.protobuf.ByteString;
import dev.caravan.proto.runner.Load;
import dev.caravan.shared.generation.MediaTokens;
import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.worker.compute.MediaRows;
import dev.caravan.worker.compute.Step;
import dev.caravan.worker.llama.LlamaModel;
import dev.caravan.worker.vocabulary.Tokenizer;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** A file between two texts, as the real encoder process has read it. Its rows stand for the tokens from {@code start} on. */
record MediaPrompt(List<Integer> tokens, int start, MediaRows rows) {
    static final String BEFORE = "Once upon a time";
    static final String AFTER = "there was";

    /** One for each file. */
    static List<MediaPrompt> encode(Path model, Path projector, List<ByteString> files) throws IOException {
        Load load = Load.newBuilder()
                .setProjectorPath(projector.toString())
                .setThreads(1)
                .setModelHeader(ByteString.copyFrom(Gguf.open(model).encode()))
                .build();
        try (MediaReader reader = MediaReader.start(load, false, (_, _) -> Optional.empty());
                LlamaModel vocabulary = LlamaModel.loadVocabulary(model)) {
            Tokenizer tokenizer = new Tokenizer(vocabulary.pointer());
            return files.stream().map(file -> encode(reader, tokenizer, file)).toList();
        }
    }

    private static MediaPrompt encode(MediaReader reader, Tokenizer tokenizer, ByteString file) {
        List<Integer> tokens = reader.tokenize(
                new Prompt(BEFORE + AFTER, List.of(), true, List.of(new Prompt.Media(BEFORE.length(), file))),
                tokenizer);
        PromptMedia.Run run = reader.locate(new TokenRequest(
                        "", tokens, List.of(), 1, Sampling.GREEDY, null, false, -1, true, 0, List.of(file)))
                .from(0);
        return new MediaPrompt(tokens, run.start(), run.encoding().get().join());
    }

    MediaPrompt with(MediaRows other) {
        return new MediaPrompt(tokens, start, other);
    }

    /** With the file's rows in steps of at most that many. Only the last token wants logits. */
    List<Step> steps(int stepRows) {
        int rowsEnd = start + rows.count();
        List<Step> steps = new ArrayList<>();
        for (int at = 0, position = 0; at < tokens.size(); ) {
            boolean inRun = at >= start && at < rowsEnd;
            int end = inRun ? Math.min(rowsEnd, at + stepRows) : at < start ? start : tokens.size();
            Step step = new Step(end - at);
            if (inRun) {
                step.setMedia(rows.slice(at - start, end - at));
            }
            for (; at < end; at++) {
                step.add(tokens.get(at), position, 0, at == tokens.size() - 1);
                position += MediaTokens.sharesPosition(tokens.get(at)) ? 0 : 1;
            }
            steps.add(step);
        }
        return steps;
    }
}
