package dev.caravan.worker.library;

import dev.caravan.shared.id.ModelId;
import java.nio.file.Path;
import java.util.List;

/** Files that look like a model, by their names. {@code projectors} are those that may be its own. */
record Candidate(ModelId id, List<FileStamp> parts, List<Path> projectors) {
    Candidate withProjectors(List<Path> files) {
        return new Candidate(id, parts, files);
    }

    static Candidate of(ModelId id, Path folder, List<String> parts) {
        return new Candidate(
                id,
                parts.stream().map(part -> FileStamp.of(folder.resolve(part))).toList(),
                List.of());
    }
}
