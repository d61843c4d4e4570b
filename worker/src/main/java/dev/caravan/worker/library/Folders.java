package dev.caravan.worker.library;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.id.ModelId;
import dev.caravan.worker.hub.GgufVariant;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.nio.file.FileVisitOption;
import java.nio.file.FileVisitResult;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.SimpleFileVisitor;
import java.nio.file.attribute.BasicFileAttributes;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Lists folders that belong to someone else, and so may be absent, unreadable or changing. */
final class Folders {
    private static final Logger log = LoggerFactory.getLogger(Folders.class);
    private static final int MAX_DEPTH = 4;

    private Folders() {}

    /** Each GGUF in a models folder or below it, named by its file. */
    static List<Candidate> modelsIn(Path folder) {
        List<GgufVariant> variants = GgufVariant.among(filesBelow(folder)).stream()
                .sorted(Comparator.comparingInt(
                        variant -> Path.of(variant.stem()).getNameCount()))
                .toList();
        Map<String, Long> uses =
                variants.stream().collect(Collectors.groupingBy(GgufVariant::name, Collectors.counting()));
        // Many publishers' projectors have the same name, so such ones are told apart by their folders.
        return Projectors.pairedIn(
                folder,
                variants,
                variant -> new ModelId(
                        variant.isProjector() && uses.getOrDefault(variant.name(), 0L) > 1
                                ? variant.stem().replace('/', '-')
                                : variant.name()),
                false);
    }

    /** Relative paths, without hidden ones, such as the {@code ._} twin that macOS writes beside each file. */
    static List<String> filesBelow(Path folder) {
        List<String> files = new ArrayList<>();
        try {
            Files.walkFileTree(folder, Set.of(FileVisitOption.FOLLOW_LINKS), MAX_DEPTH, new SimpleFileVisitor<>() {
                @Override
                public FileVisitResult preVisitDirectory(Path path, BasicFileAttributes attributes) {
                    return path.equals(folder) || !isHidden(path)
                            ? FileVisitResult.CONTINUE
                            : FileVisitResult.SKIP_SUBTREE;
                }

                @Override
                public FileVisitResult visitFile(Path path, BasicFileAttributes attributes) {
                    if (!attributes.isDirectory() && !isHidden(path)) {
                        files.add(folder.relativize(path).toString());
                    }
                    return FileVisitResult.CONTINUE;
                }

                @Override
                public FileVisitResult visitFileFailed(Path path, IOException unreadable) {
                    return FileVisitResult.CONTINUE;
                }
            });
        } catch (IOException e) {
            log.debug("Could not list all of {}", folder, e);
        }
        return files;
    }

    static List<Path> children(Path folder) {
        try (Stream<Path> children = Files.list(folder)) {
            return children.filter(child -> !isHidden(child)).sorted().toList();
        } catch (IOException | UncheckedIOException absent) {
            return List.of();
        }
    }

    /** The stripped text of a small file; empty if it cannot be read. */
    static String text(Path file) {
        try (InputStream in = Files.newInputStream(file)) {
            return new String(in.readNBytes(1 << 20), UTF_8)
                    .replace("\uFEFF", "")
                    .strip();
        } catch (IOException absent) {
            return "";
        }
    }

    static String nameOf(Path path) {
        return String.valueOf(path.getFileName());
    }

    private static boolean isHidden(Path path) {
        return nameOf(path).startsWith(".");
    }
}
