package dev.caravan.worker.link;

import io.grpc.ClientCall;
import io.grpc.Metadata;
import io.grpc.ServerCall;
import io.grpc.Status;
import java.util.ArrayList;
import java.util.List;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;

/** One gRPC call that carries a {@link Link}, at either end. Only the compute thread sends on it or ends it. */
final class Carrier {
    /** Frames that have overtaken those of the carrier before it. */
    final List<Frame> early = new ArrayList<>();

    private final Consumer<Frame> sender;
    private final BooleanSupplier written;
    private final Consumer<Status> ender;
    private boolean ended;

    private Carrier(Consumer<Frame> sender, BooleanSupplier written, Consumer<Status> ender) {
        this.sender = sender;
        this.written = written;
        this.ender = ender;
    }

    static Carrier of(ClientCall<Frame, Frame> call) {
        return new Carrier(call::sendMessage, call::isReady, _ -> call.halfClose());
    }

    static Carrier of(ServerCall<Frame, Frame> call) {
        return new Carrier(call::sendMessage, call::isReady, status -> call.close(status, new Metadata()));
    }

    void send(Frame frame) {
        sender.accept(frame);
    }

    boolean isWritten() {
        return written.getAsBoolean();
    }

    /** Tells the other end that nothing follows what has been sent. Only the first call counts. */
    void end(Status status) {
        if (!ended) {
            ended = true;
            ender.accept(status);
        }
    }
}
