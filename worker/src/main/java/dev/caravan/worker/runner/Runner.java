package dev.caravan.worker.runner;

import dev.caravan.proto.runner.Connect;
import dev.caravan.proto.runner.Load;
import dev.caravan.proto.runner.RunnerOrder;
import dev.caravan.proto.runner.SpareMemory;
import dev.caravan.shared.failure.CaravanException;
import dev.caravan.shared.failure.Failure;
import dev.caravan.shared.gguf.Gguf;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.worker.cache.Keeping;
import dev.caravan.worker.cache.Provenance;
import dev.caravan.worker.cache.SpillFolder;
import dev.caravan.worker.compute.LlamaShard;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.driver.ChunkSizes;
import dev.caravan.worker.driver.Workload;
import dev.caravan.worker.engine.DriverService;
import dev.caravan.worker.link.BackgroundLoop;
import dev.caravan.worker.link.InlineLoop;
import dev.caravan.worker.link.LinkHub;
import dev.caravan.worker.link.LinkLostException;
import dev.caravan.worker.link.MeshAllReduce;
import dev.caravan.worker.link.RunnerCalls;
import dev.caravan.worker.llama.LlamaLibrary;
import dev.caravan.worker.llama.Offload;
import dev.caravan.worker.shard.Backbone;
import dev.caravan.worker.shard.LocalShard;
import dev.caravan.worker.shard.PipelineBackbone;
import dev.caravan.worker.shard.StepClock;
import dev.caravan.worker.shard.TensorBackbone;
import dev.caravan.worker.shard.WholeBackbone;
import dev.caravan.worker.vocabulary.Tokenizer;
import io.netty.channel.EventLoopGroup;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** A runner's life on its compute thread: load, listen, and then link up and serve, again whenever the links are lost. */
final class Runner {
    /** After this many linkings in a row that came to nothing, the runner fails, so that the cause is shown. */
    private static final int MOST_VAIN_LINKINGS = 5;

    /** What a runner does while it is linked. It ends only by throwing. */
    private interface Service {
        void run() throws IOException;
    }

    private final Load load;
    private final Reporter reporter;

    private final RunnerId id;
    private final ShardSpec spec;
    private final Shard shard;
    private final ClusterSecurity security;
    private final BackgroundLoop background = new BackgroundLoop();
    private final LinkHub hub;
    private volatile Connect addresses = Connect.getDefaultInstance();
    private volatile @Nullable Workload workload;
    private volatile SpareMemory spare = Keeping.NO_SPARE_MEMORY;

    Runner(Load load, Reporter reporter) {
        this.load = load;
        this.reporter = reporter;

        this.id = new RunnerId(load.getRunnerId());
        this.shard = load.getTensorWeightsCount() > 0
                ? new Shard.Tensor(load.getRank(), load.getTensorWeightsList())
                : new Shard.Pipeline(load.getRank(), load.getWorldSize(), load.getStartLayer(), load.getEndLayer());
        if (shard instanceof Shard.Tensor) {
            RankCompiler.enable();
        }
        InstanceOptions options = new InstanceOptions(
                load.getContextLength(),
                load.getParallelSequences(),
                KvCacheType.valueOf(load.getKvCacheType()),
                load.getSpeculation(),
                null,
                null);
        this.spec = new ShardSpec(
                Path.of(load.getModelPath()),
                path(load.getVocabularyPath()),
                path(load.getLoraPath()),
                shard,
                options,
                load.getThreads(),
                new Offload(load.getDevicesList(), load.getCpuExpertLayers()),
                load.getPredicts(),
                load.getStateSnapshots());
        this.security = load.getClusterKey().isEmpty()
                ? ClusterSecurity.none()
                : ClusterSecurity.fromKey(load.getClusterKey().toByteArray());
        this.hub = new LinkHub(
                shard.rank(), shard instanceof Shard.Tensor ? new InlineLoop() : background, security, reporter::alive);
    }

    /** For the thread that reads the node's orders. */
    void take(RunnerOrder order) {
        if (order.hasConnect()) {
            addresses = order.getConnect();
            hub.openSession();
        } else if (order.hasMoveLinks()) {
            hub.moveLinks(rank -> order.getMoveLinks().getRunnersList().stream()
                    .map(runner -> runner.getHostFromRank(rank))
                    .toList());
        } else if (order.hasSpareMemory() || order.hasParkedCells()) {
            spare = order.hasSpareMemory() ? order.getSpareMemory() : Keeping.spareCells(order.getParkedCells());
            hub.loop().wake();
        } else {
            hub.endSession(order.getUnlink());
        }
    }

    void run() throws IOException {
        reporter.loading(0);
        StepClock clock = new StepClock(
                ChunkSizes.CPU.withAtLeast(load.getEfficientRows()).efficient() / 2);
        reporter.timeWith(clock);
        MeshAllReduce allReduce = new MeshAllReduce(shard.rank(), shard.worldSize());
        LlamaShard compute = new LlamaShard(spec, clock.timing(allReduce), reporter::loading);
        SpillFolder disk = load.getDiskCachePath().isEmpty()
                ? null
                : new SpillFolder(
                        Path.of(load.getDiskCachePath()),
                        load.getDiskCacheBytes(),
                        Provenance.of(LlamaLibrary.build(), Gguf.open(spec.model()), load.getContextLength()));
        reporter.warnOf(() -> Optional.ofNullable(disk).flatMap(SpillFolder::problem));
        LocalShard local = new LocalShard(compute, disk, reporter::alive, clock);
        Service service;
        if (shard.isDriver()) {
            Driving driving = new Driving(load, spec, compute, disk);
            listenAsDriver(driving);
            service = () -> drive(driving, local, allReduce);
        } else {
            reporter.listening(hub.listen(id, load.getBindAddress(), background.group()));
            service = () -> follow(local, allReduce);
        }
        for (int vain = 0; ; ) {
            hub.awaitSession();
            try {
                service.run();
            } catch (LinkLostException lost) {
                vain = reporter.isReady() ? 0 : vain + 1;
                if (shard.isDriver() && vain >= MOST_VAIN_LINKINGS) {
                    throw lost;
                }
                reporter.unlinked(lost);
                local.forgetCheckpoints();
                compute.reset();
            }
        }
    }

    private void follow(LocalShard local, MeshAllReduce allReduce) throws IOException {
        Wiring.asFollower(hub, shard);
        reporter.warmingUp();
        if (shard instanceof Shard.Pipeline stage) {
            PipelineBackbone.serveStage(local, hub, stage, reporter::ready);
        } else {
            allReduce.connect(hub);
            TensorBackbone.serveRank(local, hub, reporter::ready);
        }
    }

    private void listenAsDriver(Driving driving) throws IOException {
        EventLoopGroup network = background.group();
        reporter.listening(RunnerCalls.server(id, load.getBindAddress(), security, network, network)
                .addService(
                        new DriverService(driving.tokenizer(), driving.media(), this::readyWorkload, reporter::took))
                .build()
                .start()
                .getPort());
    }

    private void drive(Driving driving, LocalShard local, MeshAllReduce allReduce) throws IOException {
        Wiring.asDriver(hub, shard, addresses);
        reporter.warmingUp();
        Workload work =
                driving.workload(backbone(local, allReduce, driving.tokenizer()), () -> spare, hub.loop()::wake);
        try {
            work.warmUp(() -> {
                workload = work;
                // Loading leaves the heap at its largest.
                System.gc();
                reporter.ready();
            });
            while (true) {
                reporter.alive();
                if (!work.work()) {
                    hub.await();
                }
            }
        } catch (LinkLostException lost) {
            workload = null;
            work.abandon(lost);
            throw lost;
        }
    }

    private Backbone backbone(LocalShard local, MeshAllReduce allReduce, Tokenizer tokenizer) {
        if (shard instanceof Shard.Tensor) {
            allReduce.connect(hub);
            return new TensorBackbone(local, hub, shard.worldSize(), tokenizer.size());
        }
        return shard.worldSize() == 1 ? new WholeBackbone(local) : new PipelineBackbone(local, hub, shard.worldSize());
    }

    private Workload readyWorkload() {
        return Optional.ofNullable(workload)
                .orElseThrow(() -> new CaravanException(Failure.UNAVAILABLE, "The model is still loading."));
    }

    private static @Nullable Path path(String text) {
        return text.isEmpty() ? null : Path.of(text);
    }
}
