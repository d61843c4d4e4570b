package dev.caravan.deploy.cluster;

import dev.caravan.bench.model.ModelShape;
import java.io.IOException;

/** Two nodes with the demo model split over them, started once for all the tests that only send requests. */
public final class DemoCluster {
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
            ModelShape.TINY.model().set("pooling_type", 4).set("context_length", 256).put("tokenizer.chat_template.rerank", "Q:{query} D:{document}<|im_end|>").write(cluster.models().resolve("tiny-reranker.gguf"), 1);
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
