package dev.caravan.shared.gguf;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;

/** A model's header: its metadata, and where each tensor lies in its one or more files. */
public record Gguf(Map<String, GgufValue> metadata, List<TensorInfo> tensors, List<Long> partBytes) {
    private static final Pattern FIRST_PART =
            Pattern.compile("(.*)-00001-of-(\\d{5})(\\.gguf)", Pattern.CASE_INSENSITIVE);
    private static final String TOKENS = "tokenizer.ggml.tokens";

    public Gguf {
        metadata = Collections.unmodifiableMap(new LinkedHashMap<>(metadata));
        tensors = List.copyOf(tensors);
        partBytes = List.copyOf(partBytes);
    }

    /** Reads one file's header, and up to 64 KiB beyond. Fails as an invalid request that names the fault. */
    public static Gguf read(String name, InputStream in, long fileBytes) throws IOException {
        return new GgufReader(name, in).readFile(fileBytes);
    }

    /** Joins the headers of a model's files, in order. */
    public static Gguf join(List<Gguf> parts) {
        GgufValue count = parts.getFirst().metadata.get("split.count");
        if (count != null && count.count() == 1 && Math.max(1, (int) count.number(0)) != parts.size()) {
            throw new CaravanException(
                    Failure.INVALID_REQUEST,
                    "The model has %d parts, but %d were found.".formatted((int) count.number(0), parts.size()));
        }
        List<TensorInfo> tensors = IntStream.range(0, parts.size())
                .boxed()
                .flatMap(part -> parts.get(part).tensors.stream().map(tensor -> tensor.at(part, tensor.offset())))
                .toList();
        return new Gguf(
                parts.getFirst().metadata,
                tensors,
                parts.stream().map(part -> part.partBytes.getFirst()).toList());
    }

    /** Reads a model from its only or first file. */
    public static Gguf open(Path first) throws IOException {
        List<Gguf> parts = new ArrayList<>();
        for (Path file : filesOf(first)) {
            try (InputStream in = Files.newInputStream(file)) {
                parts.add(read(String.valueOf(file.getFileName()), in, Files.size(file)));
            }
        }
        return join(parts);
    }

    public static List<Path> filesOf(Path first) {
        Matcher name = FIRST_PART.matcher(String.valueOf(first.getFileName()));
        if (!name.matches()) {
            return List.of(first);
        }
        return IntStream.rangeClosed(1, Math.max(1, Integer.parseInt(name.group(2))))
                .mapToObj(part -> first.resolveSibling(String.format(
                        Locale.ROOT, "%s-%05d-of-%s%s", name.group(1), part, name.group(2), name.group(3))))
                .toList();
    }

    public static Gguf decode(byte[] encoded) throws IOException {
        return new GgufReader("A stored header", new ByteArrayInputStream(encoded)).readEncoded();
    }

    /** For sending or keeping: a GGUF header with absolute offsets, then each tensor's part, then the parts' sizes. */
    public byte[] encode() {
        Encoder out = new Encoder().header(metadata, tensors);
        tensors.forEach(tensor -> out.int32(tensor.part()));
        out.int32(partBytes.size());
        partBytes.forEach(out::int64);
        return out.toBytes().toByteArray();
    }

    /** Without the tokenizer's tables, which are nearly all of a header and which only a driver needs. */
    public Gguf outline() {
        Map<String, GgufValue> small = new LinkedHashMap<>(metadata);
        small.entrySet()
                .removeIf(entry -> entry.getKey().startsWith("tokenizer.")
                        && entry.getValue().isArray());
        return new Gguf(small, tensors, partBytes);
    }

    public boolean isOutline() {
        return !metadata.containsKey(TOKENS);
    }

    public boolean isAdapter() {
        return text("general.type").equals("adapter");
    }

    public boolean isProjector() {
        return architecture().equals("clip");
    }

    public String architecture() {
        return text("general.architecture");
    }

    /** Empty if there is no such string. */
    public String text(String key) {
        GgufValue value = metadata.get(key);
        return value == null ? "" : value.text();
    }

    /** A numeric setting of the architecture, such as {@code block_count}. */
    public Optional<GgufValue> setting(String key) {
        return Optional.ofNullable(metadata.get(architecture() + "." + key)).filter(value -> value.count() > 0);
    }

    /** A setting that is one number; an array counts as absent. */
    public int integer(String key, int absent) {
        return setting(key)
                .filter(value -> !value.isArray())
                .map(value -> (int) value.number(0))
                .orElse(absent);
    }

    /** A setting that is one number, or one for each layer. */
    public int inLayer(String key, int layer, int absent) {
        return setting(key)
                .filter(value -> !value.isArray() || layer < value.count())
                .map(value -> (int) value.number(layer))
                .orElse(absent);
    }

    /** The layers that run; extra prediction layers are counted in {@code block_count}, but do not. */
    public int layerCount() {
        int blocks = integer("block_count", 0);
        int main = blocks - integer("nextn_predict_layers", 0);
        // Some files of this architecture announce prediction layers that they lack, and llama.cpp then runs every
        // block.
        return main < blocks
                        && architecture().equals("deepseek4")
                        && tensor("blk." + main + ".nextn.eh_proj.weight").isEmpty()
                ? blocks
                : main;
    }

    public Optional<TensorInfo> tensor(String name) {
        return tensors.stream().filter(tensor -> tensor.name().equals(name)).findFirst();
    }
}
