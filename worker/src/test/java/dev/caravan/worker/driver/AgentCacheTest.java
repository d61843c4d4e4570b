package dev.caravan.worker.driver;

import static dev.caravan.worker.driver.ModelledDriver.randomTokens;
import static org.assertj.core.api.Assertions.assertThat;

import dev.caravan.shared.generation.CacheScope;
import dev.caravan.shared.generation.Caching;
import dev.caravan.worker.cache.Keeping;
import dev.caravan.worker.cache.Rewinding;
import dev.caravan.worker.driver.ModelledDriver.Asked;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;

/** What the prefix cache must give agents, on each kind of model. Every answer is checked against its text too. */
class AgentCacheTest {
    private static final DriverSettings SETTINGS = new DriverSettings(3000, 8, false, ChunkSizes.CPU);
    private static final int SYSTEM = 400;
    private static final int PLENTY = 1 << 20;

    private final Random random = new Random(20);
    private final List<Integer> system = randomTokens(SYSTEM, random);
    private ModelledDriver driver;

    static Stream<Arguments> models() {
        return Stream.of(
                Arguments.of(new Rewinding(0, false), 1),
                Arguments.of(new Rewinding(40, false), 2),
                Arguments.of(new Rewinding(0, true), 2));
    }

    private void start(Rewinding kind, int stages, Path disk, int spareCells) throws IOException {
        driver = new ModelledDriver(kind, SETTINGS, stages, disk, true, random);
        driver.spare = spareCells == 0 ? Keeping.NO_SPARE_MEMORY : ModelledDriver.spare(spareCells);
    }

    private Asked answer(List<Integer> start, int more, Caching caching) {
        Asked request = driver.ask(
                Stream.concat(start.stream(), randomTokens(more, random).stream())
                        .toList(),
                4,
                true,
                caching);
        driver.drain();
        driver.asked.clear();
        return request;
    }

    private Asked question(List<Integer> start, int more) {
        return answer(start, more, new Caching(CacheScope.SHARED, List.of(SYSTEM, start.size() + more)));
    }

    private Asked toolResult(List<Integer> start, int more) {
        return answer(start, more, new Caching(CacheScope.SHARED, List.of(SYSTEM)));
    }

    private void smallRequests(int count) {
        for (int i = 0; i < count; i++) {
            answer(List.of(), 60, Caching.SHARED);
        }
    }

    /** An answer's last token is never run. */
    private static void assertAllOfItWasCached(Asked earlier, Asked next) {
        assertThat(next.cached).isEqualTo(earlier.text.size() - 1);
        assertThat(next.departure).isNull();
    }

    @ParameterizedTest
    @MethodSource("models")
    void aConversationOutlastsSmallRequestsEvenWithNoMemoryToSpare(Rewinding kind, int stages) throws IOException {
        for (int spare : List.of(0, 2000, PLENTY)) {
            start(kind, stages, null, spare);
            Asked first = question(system, 800);
            smallRequests(20);

            assertAllOfItWasCached(first, question(first.text, 50));
        }
    }

    @ParameterizedTest
    @MethodSource("models")
    void moreConversationsThanSequencesTakeTurnsAndEachCellIsCopiedOnce(Rewinding kind, int stages) throws IOException {
        start(kind, stages, null, PLENTY);
        List<Asked> conversations = new ArrayList<>();
        for (int i = 0; i < 24; i++) {
            conversations.add(question(system, 100));
            assertThat(conversations.getLast().cached).isBetween(i == 0 ? 0 : SYSTEM, SYSTEM + 2);
        }
        for (int turn = 0; turn < 48; turn++) {
            Asked earlier = conversations.get(turn % 24);
            conversations.set(turn % 24, question(earlier.text, 50));
            assertAllOfItWasCached(earlier, conversations.get(turn % 24));
        }

        assertThat(driver.ring.cellsSaved())
                .isLessThanOrEqualTo(SYSTEM
                        + conversations.stream()
                                .mapToInt(last -> last.text.size() - SYSTEM)
                                .sum());
    }

    @ParameterizedTest
    @MethodSource("models")
    void theSystemPromptAndTheLastQuestionOutlastALongToolLoop(Rewinding kind, int stages) throws IOException {
        for (int spare : List.of(0, PLENTY)) {
            start(kind, stages, null, spare);
            List<Integer> asked = question(system, 100).text.subList(0, SYSTEM + 100);
            List<Integer> history = asked;
            for (int round = 0; round < 16; round++) {
                history = toolResult(history, 120).text;
            }

            Asked withoutReasoning = question(asked, 300);
            assertThat(withoutReasoning.cached).isGreaterThanOrEqualTo(asked.size() - 8);
            assertThat(question(system, 100).cached).isGreaterThanOrEqualTo(SYSTEM);
        }
    }

    @ParameterizedTest
    @MethodSource("models")
    void aChangeInAPromptThatWasReadAtOnceCostsLittleBeforeItAndIsReported(Rewinding kind, int stages)
            throws IOException {
        start(kind, stages, null, PLENTY);
        Asked first = question(system, 2000);
        List<Integer> changed = new ArrayList<>(first.text);
        changed.set(1500, 301);

        Asked second = question(changed, 10);

        assertThat(second.cached).isBetween(1500 - ChunkSizes.CPU.largest(), 1500);
        assertThat(second.departure.token()).isEqualTo(1500);
        assertThat(second.departure.knownTokens()).isEqualTo(first.text.size() - 1);
        assertThat(second.departure.text())
                .startsWith(ModelledDriver.TOKENIZER.piece(301).toStringUtf8());
        assertAllOfItWasCached(first, question(first.text, 10));
    }

    @ParameterizedTest
    @MethodSource("models")
    void conversationsThatRunTogetherShareTheirSystemPromptsCellsAfterBeingParked(Rewinding kind, int stages)
            throws IOException {
        start(kind, stages, null, PLENTY);
        List<Integer> longSystem = randomTokens(2000, random);
        List<Asked> earlier = Stream.generate(
                        () -> answer(longSystem, 60, new Caching(CacheScope.SHARED, List.of(2000))))
                .limit(5)
                .toList();
        smallRequests(9);

        List<Asked> next = earlier.stream()
                .skip(1)
                .map(last -> driver.ask(last.text, 30, true))
                .toList();
        driver.workUntil(() -> next.getFirst().finished != null);

        assertThat(next).allMatch(request -> request.text.size() > 2070 && request.cached >= 2060);
    }

    /** As when a template drops an answer's reasoning. */
    @Test
    void answersThatComeBackChangedLeaveNothingBehind() throws IOException {
        Path disk = ModelledDriver.newFolder();
        start(new Rewinding(0, false), 1, disk, PLENTY);
        List<Integer> prompt = system;
        for (int turn = 0; turn < 4; turn++) {
            driver.ask(prompt, 50, true);
            driver.drain();
            driver.writeIdleSlots();
            prompt = Stream.concat(prompt.stream().limit(prompt.size() - 2), randomTokens(60, random).stream())
                    .toList();
        }

        assertThat(conversationsIn(disk.resolve("shard0"))).isOne();
    }

    /** With the disk, it takes ten seconds. */
    @Test
    void moreRequestsThanCanBeListedDoNotEvictALongConversation() throws IOException {
        Path disk = Boolean.getBoolean("caravan.slow") ? ModelledDriver.newFolder() : null;
        start(new Rewinding(0, false), 1, disk, PLENTY);
        Asked first = question(system, 2000);
        List<Asked> brief = Stream.generate(() -> answer(List.of(), 130, Caching.SHARED))
                .limit(530)
                .toList();
        driver.writeIdleSlots();

        assertThat(answer(brief.getFirst().text, 1, Caching.SHARED).cached).isLessThan(10);
        assertAllOfItWasCached(first, question(first.text, 10));
    }

    private static long conversationsIn(Path folder) throws IOException {
        try (Stream<Path> files = Files.list(folder)) {
            return files.filter(file -> file.toString().endsWith(".tokens")).count();
        }
    }

    @ParameterizedTest
    @MethodSource("models")
    void nothingIsSharedOrToldBetweenScopes(Rewinding kind, int stages) throws IOException {
        Path disk = ModelledDriver.newFolder();
        Caching mine = new Caching(CacheScope.ofKey("mine", false), List.of());
        List<CacheScope> others = List.of(
                CacheScope.SHARED,
                CacheScope.ofKey("theirs", true),
                mine.scope().salted("salt"));
        List<Integer> secret = randomTokens(300, random);

        start(kind, stages, disk, PLENTY);
        Asked owner = driver.ask(secret, 4, true, mine);
        Asked meanwhile = driver.ask(secret, 4, true, new Caching(CacheScope.ofKey("another", false), List.of()));
        driver.drain();
        assertThat(meanwhile.cached).isZero();
        for (int place = 0; place < others.size(); place++) {
            if (place == 1) {
                smallRequests(12);
            } else if (place == 2) {
                driver.writeIdleSlots();
                start(kind, stages, disk, PLENTY);
            }
            assertThat(driver.scheduler.forecast(owner.text, others.get(place)).cachedTokens())
                    .isZero();
            Asked guess = answer(owner.text, 1, new Caching(others.get(place), List.of()));
            assertThat(guess.cached).isZero();
            assertThat(guess.departure).isNull();
        }
        assertAllOfItWasCached(owner, answer(owner.text, 1, mine));
    }

    @ParameterizedTest
    @MethodSource("models")
    void eachTurnWritesOnlyItsNewPositionsAndAllSurviveARestart(Rewinding kind, int stages) throws IOException {
        for (int spare : List.of(0, PLENTY)) {
            Path disk = ModelledDriver.newFolder();
            start(kind, stages, disk, spare);
            Asked last = question(system, 1200);
            for (int turn = 0; turn < 4; turn++) {
                driver.writeIdleSlots();
                assertThat(driver.ring.cellsSaved()).isEqualTo(last.text.size() - 1);
                last = toolResult(last.text, 100);
            }
            driver.writeIdleSlots();
            assertThat(conversationsIn(disk.resolve("shard" + (stages - 1)))).isOne();

            start(kind, stages, disk, spare);
            assertThat(question(system, 100).cached).isBetween(SYSTEM, SYSTEM + 2);
            assertThat(toolResult(last.text, 100).cached)
                    .isGreaterThanOrEqualTo(last.generation.request.prompt().size() - 8);
        }
    }
}
