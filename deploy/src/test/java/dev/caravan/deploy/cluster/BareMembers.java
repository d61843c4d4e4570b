package dev.caravan.deploy.cluster;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.io.PrintStream;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.stream.Stream;

/** A {@link BareMember} on each host of a rig, and what each has printed. */
final class BareMembers implements AutoCloseable {
    static final String KEY = "a-dummy-cluster-key-for-tests";
    static final String MULTICAST = "multicast";

    record Line(long nanos, String text) {}

    record Member(int host, Process process, List<Line> lines) {
        void order(String line) {
            new PrintStream(process.getOutputStream(), true, UTF_8).println(line);
        }

        /** Through the handle, since the process would close the output under the thread that reads it. */
        void kill() {
            process.toHandle().destroyForcibly();
            process.onExit().join();
        }

        List<Line> printed(String start) {
            return lines.stream().filter(line -> line.text().startsWith(start)).toList();
        }

        List<String> views() {
            return printed("view ").stream().map(Line::text).toList();
        }

        String view() {
            return views().isEmpty() ? "" : views().getLast();
        }

        List<Line> messagesFrom(Member other) {
            return printed("from " + other.host() + " ");
        }
    }

    final Namespaces rig;
    final List<Member> all = new ArrayList<>();

    BareMembers(int hosts, int networks) {
        rig = new Namespaces(hosts, networks);
    }

    /** Starts one on the next host, and waits for its first view. */
    Member start(String peer) throws IOException {
        return start(peer, KEY, List.of());
    }

    Member start(String peer, String key, List<String> wrapper) throws IOException {
        int host = all.size();
        List<String> java = Installation.CURRENT.command(
                BareMember.class, Integer.toString(host), key, String.join(",", rig.addresses(host)), peer);
        ProcessBuilder builder = new ProcessBuilder(Stream.of(rig.commandPrefix(host), wrapper, java)
                        .flatMap(List::stream)
                        .toList())
                .redirectError(ProcessBuilder.Redirect.INHERIT);
        builder.environment().put("CLASSPATH", Installation.CURRENT.classPathWithTests());
        Member member = new Member(host, builder.start(), new CopyOnWriteArrayList<>());
        all.add(member);
        Thread.ofPlatform()
                .daemon()
                .start(() -> member.process()
                        .inputReader(UTF_8)
                        .lines()
                        .forEach(text -> member.lines().add(new Line(System.nanoTime(), text))));
        time("a start", () -> !member.views().isEmpty());
        return member;
    }

    /** As a node does when it notices that its interfaces have changed. */
    void tellAddresses(Member member) {
        member.order("use " + String.join(" ", rig.addresses(member.host())));
    }

    /** Waits until these members, and no others, are in one view. */
    static Duration awaitView(String what, List<Member> members) {
        return time(what, () -> {
            String view = members.getFirst().view();
            return view.startsWith("view " + members.size() + " ")
                    && members.stream().allMatch(member -> member.view().equals(view));
        });
    }

    /** Runs the action, waits until every pair exchanges messages, and returns the longest that any pair went without. */
    static Duration longestGap(String what, List<Member> members, Runnable action) {
        long start = System.nanoTime();
        action.run();
        long end = System.nanoTime() + Duration.ofMillis(300).toNanos();
        long longest = 0;
        for (Member to : members) {
            for (Member from : members) {
                await().atMost(Duration.ofSeconds(30))
                        .until(() -> to.messagesFrom(from).stream().anyMatch(line -> line.nanos() > end));
                long last = start;
                for (Line line : to.messagesFrom(from)) {
                    longest = Math.max(longest, line.nanos() - last);
                    last = Math.max(last, line.nanos());
                }
            }
        }
        return print(what + ", the longest gap", Duration.ofNanos(longest));
    }

    static Duration time(String what, Callable<Boolean> condition) {
        long start = System.nanoTime();
        await(what)
                .pollInterval(Duration.ofMillis(25))
                .atMost(Duration.ofSeconds(40))
                .until(condition);
        return print(what, Duration.ofNanos(System.nanoTime() - start));
    }

    @Override
    public void close() {
        all.forEach(Member::kill);
        rig.close();
    }

    private static Duration print(String what, Duration time) {
        System.out.printf("%s: %d ms%n", what, time.toMillis());
        return time;
    }
}
