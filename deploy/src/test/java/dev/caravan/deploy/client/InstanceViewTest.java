package dev.caravan.deploy.client;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import dev.caravan.api.http.Json;
import dev.caravan.shared.state.RunnerStatus;
import java.util.List;
import org.junit.jupiter.api.Test;

class InstanceViewTest {
    @Test
    void theCauseIsTheFailureThatIsNoLostLinkWhateverItsWords() {
        JsonNode state = Json.objectIn("""
                {"instances": {"i": {"Instance": {"shardAssignments": {
                   "nodeToRunner": {"a": "lost", "b": "cause", "c": "warm"},
                   "runnerToShard": {"lost": {"Shard": {}}, "cause": {"Shard": {}}, "warm": {"Shard": {}}}}}}},
                 "runners": {
                   "lost": {"RunnerFailed": {"errorMessage": "Shard 1 went away", "linkLost": true}},
                   "cause": {"RunnerFailed": {"errorMessage": "The link to the model's file is broken"}},
                   "warm": {"RunnerWarmingUp": {}}}}""");
        List<InstanceView.Part> parts = InstanceView.allIn(state).getFirst().parts();
        assertThat(RunnerStatus.causeAmong(parts.stream().map(InstanceView.Part::status)))
                .contains("The link to the model's file is broken");
        assertThat(parts.getLast())
                .isEqualTo(new InstanceView.Part(
                        "c", parts.getLast().holds(), 0, new RunnerStatus(RunnerStatus.Phase.WARMING_UP, 0, null)));
        assertThat(parts).map(InstanceView.Part::phaseInWords).containsExactly("Failed", "Failed", "Warming up");
    }
}
