package dev.caravan.worker.runner;

import dev.caravan.proto.runner.Connect;
import dev.caravan.proto.runner.Load;
import dev.caravan.proto.runner.RunnerAddress;
import dev.caravan.proto.runner.RunnerOrder;
import dev.caravan.proto.runner.RunnerReport;
import dev.caravan.proto.runner.SpareMemory;
import dev.caravan.shared.id.RunnerId;
import dev.caravan.shared.model.Shard;
import dev.caravan.shared.security.ClusterSecurity;
import dev.caravan.shared.state.Endpoint;
import dev.caravan.worker.cache.Keeping;
import dev.caravan.worker.compute.ShardSpec;
import dev.caravan.worker.engine.RemoteEngine;
import dev.caravan.worker.link.RunnerCalls;
import dev.caravan.worker.proof.TinyModels;
import dev.caravan.worker.supervise.ChildJvm;
import io.netty.channel.EventLoopGroup;
import io.netty.channel.MultiThreadIoEventLoopGroup;
import io.netty.channel.nio.NioIoHandler;
import io.netty.util.concurrent.DefaultThreadFactory;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.function.UnaryOperator;

/** Real runner processes for one instance, driven as their nodes would drive them. */
final class RunningInstance implements AutoCloseable {
    private static final EventLoopGroup NETWORK =
            new MultiThreadIoEventLoopGroup(1, new DefaultThreadFactory("test", true), NioIoHandler.newFactory());

    final List<Process> processes = new ArrayList<>();
    final RemoteEngine engine;
    final Endpoint driverEndpoint;

    RunningInstance(Path model, List<Shard> shards, Path folder, UnaryOperator<Load.Builder> settings)
            throws IOException {
        Files.createDirectories(folder);
        ClusterSecurity security = ClusterSecurity.none();
        for (Shard shard : shards) {
            Load load = settings.apply(load(model, shard, folder)).build();
            security = load.getClusterKey().isEmpty()
                    ? security
                    : ClusterSecurity.fromKey(load.getClusterKey().toByteArray());
            processes.add(start(folder.resolve("runner-" + shard.rank() + ".log")));
            order(shard.rank(), RunnerOrder.newBuilder().setLoad(load));
        }
        Connect.Builder connect = Connect.newBuilder();
        for (Shard shard : shards) {
            connect.addRunners(RunnerAddress.newBuilder()
                    .setRunnerId("runner-" + shard.rank())
                    .setPort(awaitPhase(shard.rank(), RunnerReport.Phase.CONNECTING)
                            .getPort())
                    .addAllHostFromRank(Collections.nCopies(shards.size(), "127.0.0.1")));
        }
        int driver = shards.stream()
                .filter(Shard::isDriver)
                .findFirst()
                .orElseThrow()
                .rank();
        order(driver, RunnerOrder.newBuilder().setConnect(connect));
        for (Shard shard : shards) {
            awaitPhase(shard.rank(), RunnerReport.Phase.READY);
        }
        SpareMemory.Builder spare = Keeping.spareCells(4096).toBuilder()
                .setShards(
                        1,
                        SpareMemory.OfShard.newBuilder().setCheckpointBytes(1).setBytes(32));
        order(driver, RunnerOrder.newBuilder().setSpareMemory(spare));
        driverEndpoint = new Endpoint("127.0.0.1", connect.getRunners(driver).getPort());
        engine = engineFor("runner-" + driver, security);
    }

    RemoteEngine engineFor(String runner, ClusterSecurity security) {
        return new RemoteEngine(
                RunnerCalls.channel(new RunnerId(runner), driverEndpoint, security, NETWORK)
                        .build(),
                () -> {});
    }

    /** A read from a pipe cannot be interrupted, so a runner that never gets there is killed. */
    RunnerReport awaitPhase(int rank, RunnerReport.Phase phase) throws IOException {
        Future<?> deadline = NETWORK.schedule(processes.get(rank)::destroyForcibly, 2, TimeUnit.MINUTES);
        try {
            return readUntil(rank, phase);
        } finally {
            deadline.cancel(false);
        }
    }

    private RunnerReport readUntil(int rank, RunnerReport.Phase phase) throws IOException {
        while (true) {
            RunnerReport report =
                    RunnerReport.parseDelimitedFrom(processes.get(rank).getInputStream());
            if (report != null && report.getPhase() == phase) {
                return report;
            }
            if (report == null || report.getPhase() == RunnerReport.Phase.FAILED) {
                processes.forEach(Process::destroyForcibly);
                throw new AssertionError("Runner " + rank + " ended: " + report);
            }
        }
    }

    @Override
    public void close() {
        engine.close();
        processes.forEach(process -> process.destroyForcibly().onExit().join());
    }

    private void order(int rank, RunnerOrder.Builder order) throws IOException {
        order.build().writeDelimitedTo(processes.get(rank).getOutputStream());
        processes.get(rank).getOutputStream().flush();
    }

    private static Load.Builder load(Path model, Shard shard, Path folder) throws IOException {
        Load.Builder load = Load.newBuilder()
                .setRunnerId("runner-" + shard.rank())
                .setRank(shard.rank())
                .setWorldSize(shard.worldSize())
                .setContextLength(1024)
                .setParallelSequences(4)
                .setKvCacheType("F16")
                .setSpeculation(true)
                .setThreads(1)
                .setBindAddress("127.0.0.1")
                .setModelPath(model.toString())
                .setVocabularyPath(shard.isDriver() ? model.toString() : "");
        switch (shard) {
            case Shard.Pipeline stage -> load.setStartLayer(stage.startLayer()).setEndLayer(stage.endLayer());
            case Shard.Tensor rank -> load.addAllTensorWeights(rank.weights());
        }
        if (shard.worldSize() > 1) {
            ShardSpec files = TinyModels.cut(model, shard, folder);
            load.setModelPath(files.model().toString())
                    .setVocabularyPath(shard.isDriver() ? files.vocabulary().toString() : "");
        }
        return load;
    }

    private static Process start(Path log) throws IOException {
        Process runner = ChildJvm.start(RunnerMain.class.getName());
        Thread.ofPlatform().daemon().start(() -> {
            try (InputStream errors = runner.getErrorStream();
                    OutputStream file = Files.newOutputStream(log)) {
                errors.transferTo(file);
            } catch (IOException killed) {
                // What it wrote until then is in the log.
            }
        });
        return runner;
    }
}
