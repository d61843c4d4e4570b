package dev.caravan.deploy.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.parallel.ResourceLock;

@Timeout(240)
@ExtendWith(Turns.class)
@ResourceLock(DemoCluster.LOCK)
@Order(2)
class ExamplesTest {
    @Test
    void aStrandsGraphUsesAToolAndGivesATypedResult() throws Exception {
        assertThat(Python.run("examples/strands/trip.py", DemoCluster.follower().url(), TestCluster.DEMO))
                .containsPattern("forecast\\((Paris|Oslo)\\)\nweather: \\S.*")
                .containsPattern("\nsights: \\S")
                .containsPattern("\nplan: Plan\\(city='(Paris|Oslo)', pack='(umbrella|sunglasses)'\\)");
    }
}
