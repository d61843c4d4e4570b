package dev.caravan.deploy.node;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.id.NodeId;
import dev.caravan.worker.disk.WholeFiles;
import java.io.IOException;
import java.io.Reader;
import java.io.StringReader;
import java.io.StringWriter;
import java.nio.channels.FileChannel;
import java.nio.channels.OverlappingFileLockException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.Objects;
import java.util.Optional;
import java.util.Properties;

/** A node's folder, locked while the node runs: its id, its secrets and its event log. */
public final class Home implements AutoCloseable {
    private static final String VERSION = "1";
    private static final String IDENTITY = "node.properties";
    private static final String SECRETS = "secrets.properties";

    private final Path folder;
    private final FileChannel lock;

    public Home(Path path) throws IOException {
        folder = path.toAbsolutePath();
        if (Files.exists(folder) && !Files.isDirectory(folder)) {
            throw new CaravanException(Failure.INVALID_REQUEST, "The home %s is not a folder.".formatted(folder));
        }
        try {
            lock = FileChannel.open(
                    Files.createDirectories(folder).resolve("lock"),
                    StandardOpenOption.CREATE,
                    StandardOpenOption.WRITE);
        } catch (IOException e) {
            throw new CaravanException(
                    Failure.INTERNAL,
                    "Could not open %s: %s".formatted(folder.resolve("lock"), WholeFiles.reasonOf(e)),
                    e);
        }
        if (!tryLock()) {
            lock.close();
            throw new CaravanException(
                    Failure.CONFLICT, "Another node is running in %s. Give this one its own --home.".formatted(folder));
        }
    }

    public static Path standard() {
        return Path.of(Objects.requireNonNullElse(System.getenv("HOME"), System.getProperty("user.home")), ".caravan");
    }

    /** A secret that a node has stored there. For other commands, which need no lock. */
    public static Optional<String> secret(Path folder, String name) throws IOException {
        return Optional.ofNullable(read(folder.resolve(SECRETS)).getProperty(name));
    }

    Path folder() {
        return folder;
    }

    Path secretsFile() {
        return folder.resolve(SECRETS);
    }

    NodeId nodeId() throws IOException {
        String known = read(folder.resolve(IDENTITY)).getProperty("id");
        return new NodeId(
                known != null ? known : store(IDENTITY, "id", NodeId.random().value()));
    }

    String keepSecret(String name, String value) throws IOException {
        return store(SECRETS, name, value);
    }

    @Override
    public void close() throws IOException {
        lock.close();
    }

    private boolean tryLock() throws IOException {
        try {
            return lock.tryLock() != null;
        } catch (OverlappingFileLockException e) {
            return false;
        }
    }

    private String store(String fileName, String key, String value) throws IOException {
        Properties properties = read(folder.resolve(fileName));
        // A restart then writes nothing, and so works on a full disk.
        if (value.equals(properties.getProperty(key))) {
            return value;
        }
        properties.setProperty("version", VERSION);
        properties.setProperty(key, value);
        StringWriter text = new StringWriter();
        properties.store(text, null);
        try {
            WholeFiles.replace(folder.resolve(fileName), text.toString().getBytes(UTF_8));
        } catch (IOException e) {
            throw new CaravanException(Failure.INTERNAL, String.valueOf(e.getMessage()), e);
        }
        return value;
    }

    private static Properties read(Path file) throws IOException {
        Properties properties = new Properties();
        if (Files.exists(file)) {
            try (Reader in = new StringReader(TextFiles.read(file))) {
                properties.load(in);
            }
            if (!VERSION.equals(properties.getProperty("version"))) {
                throw new CaravanException(
                        Failure.INVALID_REQUEST,
                        "%s has format version %s, and this Caravan reads version %s."
                                .formatted(file, properties.getProperty("version"), VERSION));
            }
        }
        return properties;
    }
}
