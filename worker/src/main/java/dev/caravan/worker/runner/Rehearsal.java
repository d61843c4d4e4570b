package dev.caravan.worker.runner;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.shared.generation.Prompt;
import dev.caravan.shared.generation.Sampling;
import dev.caravan.shared.generation.TokenEvent;
import dev.caravan.shared.generation.TokenRequest;
import dev.caravan.shared.generation.TokenStream;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.worker.cache.PrefixCache;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.compute.LlamaShard;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.driver.ChunkSizes;
import dev.caravan.worker.driver.DriverSettings;
import dev.caravan.worker.driver.Scheduler;
import dev.caravan.worker.driver.Workload;
import dev.caravan.worker.engine.DriverService;
import dev.caravan.worker.engine.RemoteEngine;
import dev.caravan.worker.link.BackgroundLoop;
import dev.caravan.worker.link.Frame;
import dev.caravan.worker.link.LinkHub;
import dev.caravan.worker.link.RunnerCalls;
import dev.caravan.worker.llama.Device;
import dev.caravan.worker.llama.Offload;
import dev.caravan.worker.proof.SplitRun;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.shard.LocalShard;
import dev.caravan.worker.shard.WholeBackbone;
import dev.caravan.worker.supervise.Scratch;
import dev.caravan.worker.vocabulary.Tokenizer;
import io.grpc.Server;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;

/**
 * Goes through a runner's work with a tiny model, and leaves nothing open. Loading and compiling that code is most of
 * what a start takes, for all but large shards.
 */
final class Rehearsal {
    private static final String LOOPBACK = "127.0.0.1";
    private static final RunnerId RUNNER = new RunnerId("rehearsal");
    private static final Offload ON_CPU = new Offload(List.of(Device.CPU_NAME), 0);

    private final ClusterSecurity security =
            ClusterSecurity.fromKey(ClusterSecurity.newKey().getBytes(UTF_8));
    private final BackgroundLoop loop = new BackgroundLoop();

    private Rehearsal() {}

    static void run() throws IOException {
        Rehearsal rehearsal = new Rehearsal();
        Path folder = Files.createTempDirectory("caravan-rehearsal");
        try {
            Path model = TinyModels.write(folder, "llama", 2);
            SplitRun.logits(model, TinyModels.stages(List.of(0, 1, 2)), folder, ON_CPU, SplitRun.fewKernelSteps());
            rehearsal.answer(TinyModels.cut(model, new Shard.Pipeline(0, 1, 0, 2), folder)
                    .on(ON_CPU));
            rehearsal.link();
        } finally {
            rehearsal.loop.group().shutdownGracefully(0, 1, TimeUnit.SECONDS).syncUninterruptibly();
            Scratch.delete(folder);
        }
        System.gc();
    }

    private void answer(ShardSpec spec) throws IOException {
        try (LlamaShard compute = new LlamaShard(spec, null, _ -> {})) {
            Tokenizer tokenizer = new Tokenizer(compute.model().pointer());
            int context = spec.options().contextLength();
            Workload work = new Scheduler(
                    new DriverSettings(context, 1, true, ChunkSizes.CPU),
                    new WholeBackbone(new LocalShard(compute, null, () -> {})),
                    tokenizer,
                    new PrefixCache(1, context, new Rewinding(0, false), null),
                    loop::wake);
            Server server = RunnerCalls.server(RUNNER, LOOPBACK, security, loop.group(), loop.group())
                    .addService(new DriverService(tokenizer, () -> work, _ -> {}))
                    .build()
                    .start();
            CompletableFuture<Void> asked =
                    CompletableFuture.runAsync(() -> ask(new Endpoint(LOOPBACK, server.getPort())));
            while (!asked.isDone()) {
                if (!work.work()) {
                    loop.await(TimeUnit.MILLISECONDS.toNanos(10));
                }
            }
            server.shutdownNow();
            asked.join();
        }
    }

    private void ask(Endpoint driver) {
        try (RemoteEngine engine = new RemoteEngine(
                        RunnerCalls.channel(RUNNER, driver, security, loop.group())
                                .build(),
                        () -> {});
                TokenStream answer = engine.generate(new TokenRequest(
                        "",
                        engine.tokenize(Prompt.of("a b c")),
                        List.of(),
                        4,
                        Sampling.GREEDY,
                        null,
                        true,
                        TokenRequest.NO_LOGPROBS,
                        true))) {
            engine.vocabulary();
            TokenEvent event;
            do {
                event = answer.next(Duration.ofMinutes(1)).orElseThrow();
            } while (!(event instanceof TokenEvent.Finished));
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }

    private void link() throws IOException {
        LinkHub stage = new LinkHub(0, loop, security, () -> {});
        LinkHub driver = new LinkHub(1, loop, security, () -> {});
        int port = stage.listen(RUNNER, LOOPBACK, loop.group());
        driver.openSession();
        driver.awaitSession();
        driver.dial(0, RUNNER, new Endpoint(LOOPBACK, port));
        driver.linkTo(0).send(new Frame().putInt(1));
        stage.awaitSession();
        stage.linkTo(1).take();
        driver.closeSession();
    }
}
