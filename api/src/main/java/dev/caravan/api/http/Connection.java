package dev.caravan.api.http;

import io.netty.buffer.ByteBufUtil;
import io.netty.channel.ChannelHandlerContext;
import io.netty.channel.SimpleChannelInboundHandler;
import io.netty.handler.codec.http.HttpContent;
import io.netty.handler.codec.http.HttpObject;
import io.netty.handler.codec.http.HttpRequest;
import io.netty.handler.codec.http.HttpUtil;
import io.netty.handler.codec.http.LastHttpContent;
import io.netty.handler.timeout.IdleStateEvent;
import io.netty.util.ReferenceCountUtil;
import java.util.ArrayDeque;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** One client's requests, answered in order. A request is checked, and has room in the budget, before its body is read. */
final class Connection extends SimpleChannelInboundHandler<HttpObject> {
    private static final int MAX_PIPELINED = 8;
    static final int SECONDS_TO_SEND_A_BODY = 120;
    private static final int SECONDS_TO_WAIT_FOR_ROOM = 60;

    private final Dispatcher dispatcher;
    private final BodyBudget budget;
    private final Set<Exchange> unanswered = ConcurrentHashMap.newKeySet();
    private CompletableFuture<Void> previous = CompletableFuture.completedFuture(null);
    private @Nullable Exchange arriving;
    private @Nullable Future<?> deadline;

    /** What has been asked of the budget for the request that is arriving. */
    private long reserved;

    /** What had been read already when reading stopped, while that request waits for room. */
    private final Queue<HttpObject> postponed = new ArrayDeque<>();

    private boolean waitsForRoom;

    Connection(Dispatcher dispatcher, BodyBudget budget) {
        this.dispatcher = dispatcher;
        this.budget = budget;
    }

    @Override
    protected void channelRead0(ChannelHandlerContext context, HttpObject message) {
        if (waitsForRoom) {
            postponed.add(ReferenceCountUtil.retain(message));
        } else {
            take(context, message);
        }
    }

    private void take(ChannelHandlerContext context, HttpObject message) {
        if (message instanceof HttpRequest request) {
            arriving = new Exchange(context.channel(), request, new RequestBody(budget.newShare()));
            reserved = 0;
            expectBody(context);
        }
        Exchange exchange = arriving;
        if (message instanceof LastHttpContent) {
            cancelDeadline();
        }
        if (exchange == null) {
            return;
        }
        try {
            if (message.decoderResult().isFailure()) {
                exchange.withHeader("Connection", "close");
                throw ApiError.invalid("The request is not valid HTTP, or its address or headers are too long.", null);
            }
            if (message instanceof HttpRequest request) {
                dispatcher.admit(exchange);
                if (HttpUtil.getContentLength(request, 0L) > RequestBody.MAX_BYTES) {
                    throw RequestBody.tooLarge();
                }
            }
            // A route that needs no key has no body, so strangers take none of the budget.
            boolean keepsBody = exchange.match != null && exchange.match.route().access() != Access.OPEN;
            if (keepsBody && message instanceof HttpContent content) {
                exchange.body.append(ByteBufUtil.getBytes(content.content()));
            }
            if (message instanceof LastHttpContent) {
                exchange.body.share.shrinkTo(exchange.body.size());
                answer(context, exchange, null);
            } else if (keepsBody) {
                reserve(context, exchange);
            }
        } catch (ApiError refusal) {
            refuse(context, exchange, refusal);
        }
    }

    /** A body of unknown length is taken for a small one, and once it is past that, for the largest. */
    private void reserve(ChannelHandlerContext context, Exchange exchange) {
        long needed = !HttpUtil.isTransferEncodingChunked(exchange.request)
                ? HttpUtil.getContentLength(exchange.request, 0L)
                : exchange.body.size() > BodyBudget.SMALL_BYTES ? RequestBody.MAX_BYTES : BodyBudget.SMALL_BYTES;
        if (needed <= reserved) {
            return;
        }
        reserved = needed;
        waitsForRoom = true;
        context.channel().config().setAutoRead(false);
        setDeadline(context, SECONDS_TO_WAIT_FOR_ROOM, () -> {
            refuse(context, exchange, BodyBudget.full());
            readOn(context);
        });
        exchange.body.share.await(
                needed,
                () -> context.executor().execute(() -> {
                    if (exchange.equals(arriving)) {
                        readOn(context);
                    }
                }));
    }

    private void readOn(ChannelHandlerContext context) {
        waitsForRoom = false;
        expectBody(context);
        while (!waitsForRoom && !postponed.isEmpty()) {
            HttpObject message = postponed.remove();
            take(context, message);
            ReferenceCountUtil.release(message);
        }
        context.channel().config().setAutoRead(!waitsForRoom);
    }

    /** The rest of the body is read and dropped, so that the client gets to see the answer. */
    private void refuse(ChannelHandlerContext context, Exchange exchange, ApiError refusal) {
        exchange.body.drop();
        answer(context, exchange, refusal);
    }

    private void expectBody(ChannelHandlerContext context) {
        setDeadline(context, SECONDS_TO_SEND_A_BODY, () -> {
            var _ = context.close();
        });
    }

    private void setDeadline(ChannelHandlerContext context, int seconds, Runnable action) {
        cancelDeadline();
        deadline = context.executor().schedule(action, seconds, TimeUnit.SECONDS);
    }

    private void cancelDeadline() {
        if (deadline != null) {
            deadline.cancel(false);
        }
    }

    @Override
    public void channelInactive(ChannelHandlerContext context) {
        cancelDeadline();
        if (arriving != null) {
            arriving.body.drop();
            arriving = null;
        }
        postponed.forEach(ReferenceCountUtil::release);
        postponed.clear();
        unanswered.forEach(exchange -> exchange.cancellation().cancel());
    }

    @Override
    public void userEventTriggered(ChannelHandlerContext context, Object event) {
        if (event instanceof IdleStateEvent && unanswered.isEmpty()) {
            var _ = context.close();
        }
    }

    @Override
    public void exceptionCaught(ChannelHandlerContext context, Throwable cause) {
        var _ = context.close();
    }

    private void answer(ChannelHandlerContext context, Exchange exchange, @Nullable ApiError refusal) {
        arriving = null;
        if (unanswered.size() >= MAX_PIPELINED) {
            exchange.body.drop();
            var _ = context.close();
            return;
        }
        unanswered.add(exchange);
        previous = previous.thenRunAsync(
                () -> {
                    try {
                        dispatcher.answer(exchange, refusal);
                    } finally {
                        exchange.body.drop();
                        unanswered.remove(exchange);
                    }
                },
                Thread::startVirtualThread);
    }
}
