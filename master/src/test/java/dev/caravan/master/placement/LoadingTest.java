package dev.caravan.master.placement;

import static java.time.Duration.ZERO;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.caravan.shared.id.CommandId;
import dev.caravan.shared.model.KvCacheType;
import dev.caravan.shared.model.ModelCard;
import dev.caravan.shared.model.Sharding;
import dev.caravan.shared.placement.PlacementRequest;
import dev.caravan.shared.port.Hold;
import dev.caravan.shared.state.Event;
import dev.caravan.shared.state.Instance;
import dev.caravan.shared.state.InstanceOptions;
import dev.caravan.shared.state.LoadSettings;
import dev.caravan.shared.state.ModelSettings;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Loading on demand, where one model of 10 GiB fits at a time. */
class LoadingTest {
    private final LoadingRig rig = new LoadingRig();
    private ModelCard a;
    private ModelCard b;
    private ModelCard c;

    @BeforeEach
    void join() {
        rig.join("a", 16);
        a = rig.plane.addModel("A", 10, 0, 4096);
        b = rig.plane.addModel("B", 10, 0, 4096);
        c = rig.plane.addModel("C", 10, 0, 4096);
    }

    private Hold ask(ModelCard model) {
        Hold hold = rig.ask("a", model, 0, null);
        rig.settle();
        return hold;
    }

    private void end(Hold hold) throws InterruptedException {
        assertThat(hold.await(ZERO)).isTrue();
        hold.close();
        rig.settle();
    }

    private Instance instanceOf(ModelCard model) {
        return rig.plane.state().instancesOf(model.id()).getFirst();
    }

    private void set(ModelCard model, InstanceOptions options, Duration keepAlive) {
        rig.plane.apply(new Event.SettingsChanged(
                model.id(),
                new ModelSettings(
                        List.of(),
                        Map.of(),
                        null,
                        new LoadSettings(Sharding.PIPELINE, 1, Set.of(), options, keepAlive),
                        null,
                        null)));
    }

    @Test
    void modelsTakeTurnsInTheOrderThatTheyWereAskedForAndEachSaysWhatItWaitsFor() throws InterruptedException {
        List<Hold> line = Stream.of(a, b, c, a).map(this::ask).toList();

        assertThat(rig.nodes.values().iterator().next().report().getWantsList().subList(1, 4))
                .map(want -> want.getReason())
                .containsExactly(
                        "It waits for the requests that are using A to end.",
                        "It waits its turn behind a request for B.",
                        "It is making way for an earlier request for B.");
        for (int turn = 0; turn < line.size(); turn++) {
            assertThat(rig.loaded()).containsExactly(List.of("A", "B", "C", "A").get(turn));
            for (Hold later : line.subList(turn + 1, line.size())) {
                assertThat(later.await(ZERO)).isFalse();
            }
            end(line.get(turn));
        }
    }

    @Test
    void aLoadedModelIsGrantedWithNoWordFromTheMaster() throws InterruptedException {
        end(ask(a));

        assertThat(rig.ask("a", a, 0, null).await(ZERO)).isTrue();
    }

    @ParameterizedTest
    @CsvSource({"1, true", "4, false"})
    void aSmallModelPassesOneThatWaitsOnlyIfThatCostsItNothing(int gib, boolean passes) throws InterruptedException {
        ask(a);
        ask(rig.plane.addModel("large", 12, 0, 4096));

        assertThat(ask(rig.plane.addModel("small", gib, 0, 4096)).await(ZERO)).isEqualTo(passes);
    }

    @Test
    void whatCannotFitIsRefusedAtOnceWithWhatHoldsTheMemory() {
        PlacementService service = rig.plane.newService();
        service.create(CommandId.random(), service.plan(PlacementRequest.of(a)));

        assertThatThrownBy(() -> ask(b).await(ZERO))
                .hasMessageContainingAll("does not fit", "A holds 10.", "caravan rm");
        assertThat(rig.loaded()).containsExactly("A");
    }

    @Test
    void theLastRequestsKeepAliveComesBeforeTheSettingsAndCountsFromItsEnd() throws InterruptedException {
        set(a, InstanceOptions.withContext(0), ofSeconds(60));
        Hold hold = rig.ask("a", a, 0, ofSeconds(2));
        rig.settle();
        rig.millis += 10_000;
        end(hold);

        assertThat(rig.round()).isEqualTo(ofSeconds(2));
        rig.millis += 2000;
        rig.settle();
        assertThat(rig.loaded()).isEmpty();

        end(ask(a));
        assertThat(rig.round()).isEqualTo(ofSeconds(60));
    }

    @Test
    void anUnloadLetsRequestsEndAndLaterOnesWait() throws InterruptedException {
        Hold answering = ask(a);
        Hold unload = rig.nodes.values().iterator().next().clear(a.id());
        rig.settle();
        Hold later = ask(a);
        assertThat(unload.await(ZERO) || later.await(ZERO)).isFalse();

        end(answering);
        end(unload);
        end(later);
    }

    @Test
    void anIdleModelGoesBeforeAContextIsCutAndABusyOneOnlyWhenTheContextMustGrow() throws InterruptedException {
        ModelCard small = rig.plane.addModel("small", 4, 0, 4096);
        ModelCard roomy = rig.plane.addModel("roomy", 10, 0, 131_072);
        end(ask(small));
        end(ask(roomy));
        assertThat(rig.loaded()).containsExactly("roomy");
        assertThat(instanceOf(roomy).options().contextLength()).isEqualTo(32_768);

        Hold busy = ask(small);
        Hold growing = ask(roomy);
        assertThat(instanceOf(roomy).options().contextLength()).isLessThan(32_768);
        assertThat(new LoadChoice(rig.plane.state(), rig.plane.latest(), roomy, Clusters.ids()).contextOffered())
                .hasValue(65_536);

        growing.renew(40_000);
        rig.settle();
        assertThat(growing.await(ZERO)).isFalse();
        end(busy);
        end(growing);
        assertThat(instanceOf(roomy).options().contextLength()).isEqualTo(65_536);
    }

    @Test
    void aModelsSettingsDecideHowItIsLoadedAndWhatItOffers() throws InterruptedException {
        InstanceOptions options = new InstanceOptions(2000, 3, KvCacheType.Q8_0, false, null, "{{ 1 }}");
        set(a, options, null);

        assertThat(new LoadChoice(rig.plane.state(), rig.plane.latest(), a, Clusters.ids()).contextOffered())
                .hasValue(2000);
        end(ask(a));
        assertThat(instanceOf(a).options()).isEqualTo(options);
    }

    @Test
    void replicasAreSpread() {
        rig.join("b", 16);
        ModelCard small = rig.plane.addModel("small", 2, 0, 4096);
        PlacementService service = rig.plane.newService();
        for (int replica = 0; replica < 2; replica++) {
            service.create(CommandId.random(), service.plan(PlacementRequest.of(small)));
        }

        assertThat(rig.plane.state().instancesOf(small.id()))
                .map(instance -> instance.assignments().getFirst().node())
                .doesNotHaveDuplicates();
    }
}
