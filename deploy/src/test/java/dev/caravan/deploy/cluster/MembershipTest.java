package dev.caravan.deploy.cluster;

import static dev.caravan.deploy.cluster.BareMembers.MULTICAST;
import static dev.caravan.deploy.cluster.BareMembers.awaitView;
import static dev.caravan.deploy.cluster.BareMembers.longestGap;
import static dev.caravan.deploy.cluster.BareMembers.time;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import dev.caravan.deploy.cluster.BareMembers.Member;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/** The membership layer alone, with TLS, on networks that fail. The limits leave room for a busy machine. */
@Timeout(300)
@ExtendWith(Turns.class)
@Order(4)
class MembershipTest {
    /** Longer than it takes to drop a silent member. */
    private static final Duration PAST_DETECTION = ofSeconds(7);

    @BeforeAll
    static void needsNamespaces() {
        assumeTrue(Namespaces.available(), "network namespaces need root, iproute2, tcpdump and curl");
    }

    @Test
    void aFrozenMemberHoldsUpNobodyAndAKilledOneIsOutAtOnce() throws IOException {
        try (BareMembers members = new BareMembers(3, 1)) {
            Member master = members.start(MULTICAST);
            List<Member> others = List.of(members.start(MULTICAST), members.start(MULTICAST));
            awaitView("joining", members.all);
            // On a busy machine one may miss the second in which it listens, start alone, and merge.
            assertThat(others)
                    .as("joins at once")
                    .anySatisfy(member -> assertThat(member.views().getFirst()).doesNotStartWith("view 1 "));

            // Enough to fill the frozen member's buffers, so that writes to it block.
            others.forEach(member -> member.order("size 200000"));
            assertThat(longestGap("a frozen master", others, () -> {
                        Namespaces.setFrozen(master.process(), true);
                        assertThat(awaitView("a frozen master is out", others)).isLessThan(ofSeconds(8));
                        others.forEach(member -> member.order("size 0"));
                        holdViews(others, ofSeconds(Integer.getInteger("caravan.frozenSeconds", 9)));
                    }))
                    .isLessThan(ofSeconds(3));
            Namespaces.setFrozen(master.process(), false);
            awaitView("it is back", members.all);
            longestGap("after the merge", members.all, () -> {});

            others.getFirst().kill();
            assertThat(awaitView("a killed member is out", List.of(master, others.getLast())))
                    .isLessThan(ofSeconds(3));
            time(
                    "its address is reported",
                    () -> !master.printed("unreachable " + members.rig.address(1))
                            .isEmpty());
        }
    }

    @Test
    void messagesTakeThePreferredPathAndThenAnyThatWorks() throws IOException {
        try (BareMembers members = new BareMembers(2, 2)) {
            Namespaces rig = members.rig;
            rig.addPrivateAddress(0, "10.77.99.1");
            rig.addPrivateAddress(1, "10.77.99.1");
            Member first = members.start(rig.address(0));
            Member second = members.start(rig.address(0));
            awaitView("joining", members.all);
            first.order("size 20000");
            first.order("prefer 10.77.99.1 " + rig.address(1, 1) + " " + rig.address(1, 0));
            awaitTraffic(rig, 1);

            failOver("a pulled cable", members, () -> rig.setCable(1, 1, false));
            rig.setCable(1, 1, true);
            awaitTraffic(rig, 1);
            first.order("prefer");
            awaitTraffic(rig, 0);
            failOver("a link that is down", members, () -> rig.setLink(1, 0, false));

            assertThat(second.views()).hasSize(1);
            List<Long> numbers = second.messagesFrom(first).stream()
                    .map(line -> Long.valueOf(line.text().split(" ", -1)[2]))
                    .toList();
            assertThat(numbers).isSorted().doesNotHaveDuplicates();
            assertThat(numbers).hasSize((int) (numbers.getLast() - numbers.getFirst() + 1));
        }
    }

    @Test
    void cutsBetweenTwoMembersLeaveTheViewAlone() throws IOException {
        try (BareMembers members = new BareMembers(3, 1)) {
            Namespaces rig = members.rig;
            for (int host = 0; host < 3; host++) {
                members.start(rig.address(0));
            }
            awaitView("joining", members.all);
            awaitDirectTraffic(rig, 1, 2);
            failOver("a cut between two others", members, () -> rig.setCut(1, 2, true));
            rig.setCut(1, 2, false);
            awaitDirectTraffic(rig, 1, 2);
            failOver("a one-way cut from the master", members, () -> rig.setOneWayCut(0, 1, true));
        }
    }

    @Test
    void multicastFindsAMemberOnACableThatComesLater() throws IOException {
        try (BareMembers members = new BareMembers(2, 2)) {
            Namespaces rig = members.rig;
            rig.removeAddresses(0, 1);
            rig.removeAddresses(1, 1);
            rig.setCable(1, 0, false);
            Member first = members.start(MULTICAST);
            Member second = members.start(MULTICAST);
            rig.removeAddresses(1, 0);
            members.tellAddresses(second);
            assertThat(second.view()).startsWith("view 1 ");

            rig.addAddress(0, 1, "10.77.1.101");
            rig.addAddress(1, 1, "10.77.1.102");
            members.all.forEach(members::tellAddresses);
            assertThat(awaitView("a new cable", members.all)).isLessThan(ofSeconds(10));

            assertThat(longestGap("both addresses change", members.all, () -> {
                        rig.changeAddress(0, 1, "10.77.1.201");
                        rig.changeAddress(1, 1, "10.77.1.202");
                        List.of(first, second).forEach(members::tellAddresses);
                    }))
                    .isLessThan(ofSeconds(10));
        }
    }

    @Test
    void aMemberWithANewAddressCallsThoseItKnew() throws IOException {
        try (BareMembers members = new BareMembers(2, 1)) {
            // The only peer that either was given is the address that goes.
            Member moving = members.start(members.rig.address(0));
            Member staying = members.start(members.rig.address(0));
            awaitView("joining", members.all);
            members.rig.removeAddresses(0, 0);
            members.tellAddresses(moving);
            assertThat(awaitView("a silent member is out", List.of(staying))).isLessThan(ofSeconds(8));
            awaitView("it is alone", List.of(moving));

            members.rig.addAddress(0, 0, "10.77.0.101");
            members.tellAddresses(moving);
            assertThat(awaitView("a new address", members.all)).isLessThan(ofSeconds(10));
        }
    }

    @Test
    void aNodeWithAnotherKeyStaysOutAndAnUnknownHostNameCostsNothing(@TempDir Path folder) throws IOException {
        try (BareMembers members = new BareMembers(2, 1)) {
            members.start(MULTICAST);
            // Questions to its name server vanish, for longer than a start may take.
            Path resolver = Files.writeString(
                    folder.resolve("resolv.conf"), "nameserver 10.77.0.53\noptions timeout:30 attempts:2\n");
            Namespaces.shell(String.join(" ", members.rig.commandPrefix(1))
                    + " ip neigh add 10.77.0.53 dev eth0 lladdr 02:00:00:00:00:01 nud permanent");
            String nameless =
                    "hostname nameless && mount --bind %s /etc/resolv.conf && exec \"$@\"".formatted(resolver);
            members.start(
                    MULTICAST,
                    BareMembers.KEY + "-not",
                    List.of("unshare", "--uts", "--mount", "sh", "-c", nameless, "-"));
            holdViews(members.all, ofSeconds(4));
            assertThat(members.all).allMatch(member -> member.view().startsWith("view 1 "));
        }
    }

    private static void failOver(String what, BareMembers members, Runnable fault) {
        assertThat(longestGap(what, members.all, () -> {
                    fault.run();
                    holdViews(members.all, PAST_DETECTION);
                }))
                .isLessThan(ofSeconds(4));
    }

    private static void holdViews(List<Member> members, Duration time) {
        List<String> before = members.stream().map(Member::view).toList();
        await().during(time)
                .atMost(time.plusSeconds(10))
                .untilAsserted(() -> assertThat(members).map(Member::view).isEqualTo(before));
    }

    private static void awaitDirectTraffic(Namespaces rig, int from, int to) {
        String busyConnection =
                "%s ss -Hti state established dst %s | grep -E 'data_segs_in:[0-9]{2}.* lastrcv:[0-9]{1,2} '"
                        .formatted(String.join(" ", rig.commandPrefix(from)), rig.address(to));
        time("a direct link", () -> Namespaces.succeeds(busyConnection));
    }

    /** Waits until the first host has sent more on a network than heartbeats would account for. */
    private static void awaitTraffic(Namespaces rig, int network) {
        long before = rig.bytesSent(0, network);
        time("traffic on network " + network, () -> rig.bytesSent(0, network) > before + 150_000);
    }
}
