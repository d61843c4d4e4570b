package dev.caravan.deploy.cluster;

import dev.caravan.bench.model.ModelShape;
import dev.caravan.shared.gguf.GgmlType;
import dev.caravan.worker.proof.TinyModels;
import java.io.IOException;
import java.nio.file.Files;
import java.util.List;

/** Two nodes with the demo model split over them, started once for all the tests that only send requests. */
public final class DemoCluster {
    /** For the classes that use it, which must not run at once: some count its instances. */
    static final String LOCK = "the demo cluster";

    private static TestCluster cluster;

    private DemoCluster() {}

    public static synchronized TestNode master() throws IOException {
        if (cluster == null) {
            cluster = new TestCluster("demo").link(TestCluster.demoModel());
            Runtime.getRuntime().addShutdownHook(new Thread(cluster::close));
            ModelShape.TINY
                    .model()
                    .set("pooling_type", 1)
                    .set("context_length", 64)
                    .write(cluster.models().resolve("tiny-embedder.gguf"), 1);
            Files.move(
                    TinyModels.write(
                            cluster.folder,
                            "qwen3",
                            2,
                            model -> model.set("pooling_type", 4)
                                    .set("classifier.output_labels", List.of("yes", "no"))
                                    .tensor("cls.output.weight", GgmlType.F32, 64, 2)
                                    .put("tokenizer.chat_template.rerank", "Q:{query} D:{document}<|im_end|>")),
                    cluster.models().resolve("tiny-reranker.gguf"));
            AgentClientsTest.script().write(cluster.models().resolve(ScriptedModel.NAME + ".gguf"));
            cluster.start(2).awaitMembers(cluster.nodes);
            cluster.node(0).place(TestCluster.DEMO, "Pipeline", 2);
        }
        return cluster.node(0);
    }

    public static TestNode follower() throws IOException {
        master();
        return cluster.node(1);
    }
}
