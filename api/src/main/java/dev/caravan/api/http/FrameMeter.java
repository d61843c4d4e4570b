package dev.caravan.api.http;

import io.netty.buffer.ByteBuf;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.ChannelInboundHandlerAdapter;
import io.netty.handler.codec.http.websocketx.TextWebSocketFrame;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** Holds a WebSocket's frame to a request's limits of memory and time while it arrives, since Netty gathers it whole. */
final class FrameMeter extends ChannelInboundHandlerAdapter {
    private final BodyBudget.Share share;
    private @Nullable Future<?> deadline;

    FrameMeter(BodyBudget.Share share) {
        this.share = share;
    }

    @Override
    public void channelRead(ChannelHandlerContext context, Object message) {
        ByteBuf bytes = (ByteBuf) message;
        try {
            share.add(bytes.readableBytes());
        } catch (ApiError full) {
            bytes.release();
            var _ = context.channel()
                    .writeAndFlush(new TextWebSocketFrame(
                            WebSocketBridge.errorEvent(full.status(), ErrorFormat.STANDARD.render(full))));
            var _ = context.close();
            return;
        }
        if (deadline == null) {
            deadline = context.executor()
                    .schedule(
                            () -> {
                                var _ = context.close();
                            },
                            Connection.SECONDS_TO_SEND_A_BODY,
                            TimeUnit.SECONDS);
        }
        context.fireChannelRead(bytes);
    }

    @Override
    public void channelInactive(ChannelHandlerContext context) {
        noteWholeFrame();
        context.fireChannelInactive();
    }

    void noteWholeFrame() {
        share.close();
        if (deadline != null) {
            deadline.cancel(false);
            deadline = null;
        }
    }
}
