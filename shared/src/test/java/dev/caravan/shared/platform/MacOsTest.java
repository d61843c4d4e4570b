package dev.caravan.shared.platform;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import dev.caravan.shared.port.Subscription;
import java.io.IOException;
import java.net.Inet4Address;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.Collectors;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The macOS side, on stand-ins for its commands and on interface lists in the shape that Macs give. */
class MacOsTest {
    @TempDir
    Path folder;

    private final Platform mac = new MacOs(command -> {
        List<String> words = new ArrayList<>(List.of(command));
        words.set(0, folder.resolve(command[0]).toString());
        return new ProcessBuilder(words).start();
    });

    @Test
    void usefulAddressesComeFirstAndVirtualOnesLastWhateverOrderTheyAreListedIn() {
        List<LocalAddress> studio = addresses("""
                utun4 24 100.101.7.9
                bridge100 22 192.168.64.1
                vmenet0 21 169.254.9.9
                awdl0 17 169.254.200.3
                bridge0 14 169.254.31.7
                en5 12 169.254.88.2
                en1 11 192.168.1.31
                en0 7 192.168.1.30""");
        for (int seed = 0; seed < 10; seed++) {
            Collections.shuffle(studio, new Random(seed));
            assertThat(LocalAddress.mostUsefulFirst(studio, mac))
                    .containsExactly(
                            "192.168.1.30",
                            "192.168.1.31",
                            "169.254.88.2",
                            "169.254.31.7",
                            "192.168.64.1",
                            "100.101.7.9",
                            "169.254.200.3",
                            "169.254.9.9");
        }
    }

    @Test
    void aCableAloneOrAPublicAddressBeatsAPrivateOneThatLeadsNowhere() {
        assertThat(LocalAddress.mostUsefulFirst(addresses("bridge100 5 192.168.2.1\nbridge0 9 169.254.1.2"), mac))
                .startsWith("169.254.1.2");
        assertThat(LocalAddress.mostUsefulFirst(addresses("docker0 2 172.17.0.1\nenp3s0 3 198.51.100.4"), new Linux()))
                .startsWith("198.51.100.4");
    }

    @Test
    void theSleepAssertionIsTiedToThisProcessAndEndsWhenClosed() throws IOException {
        standIn("caffeinate", "echo $$ \"$@\" > \"$0.part\"; mv \"$0.part\" \"$0.ran\"; exec sleep 60");
        Subscription awake = mac.keepAwake();
        await().until(() -> Files.exists(folder.resolve("caffeinate.ran")));
        String[] ran =
                Files.readString(folder.resolve("caffeinate.ran")).strip().split(" ", 2);
        assertThat(ran[1]).isEqualTo("-i -w " + ProcessHandle.current().pid());
        ProcessHandle caffeinate = ProcessHandle.of(Long.parseLong(ran[0])).orElseThrow();

        awake.close();
        await().until(() -> !caffeinate.isAlive());
    }

    @Test
    void namesComeFromCommandsAndTheirAbsenceStopsNothing() throws IOException {
        assertThat(mac.hostName()).isEqualTo("node");
        assertThat(mac.machineId()).isEmpty();
        mac.keepAwake().close();

        standIn("hostname", "[ \"$1\" = -s ] && echo Studio");
        standIn("sysctl", "[ \"$*\" = '-n kern.bootsessionuuid' ] && echo 5C1D");
        assertThat(mac.hostName()).isEqualTo("Studio");
        assertThat(mac.machineId()).isEqualTo("5C1D");
    }

    @Test
    void onlyTheErrorOfLocalNetworkPrivacyNamesThatSetting() {
        assertThat(mac.adviceOnUnreachable("No route to host: /192.168.1.30:52500")
                        .orElseThrow())
                .contains("Privacy & Security > Local Network");
        assertThat(mac.adviceOnUnreachable("Connection refused")).isEmpty();
        assertThat(new Linux().adviceOnUnreachable("No route to host")).isEmpty();
    }

    private void standIn(String command, String script) throws IOException {
        assertThat(Files.writeString(folder.resolve(command), "#!/bin/sh\n" + script + "\n")
                        .toFile()
                        .setExecutable(true))
                .isTrue();
    }

    private static List<LocalAddress> addresses(String lines) {
        return lines.lines()
                .map(line -> line.split(" ", -1))
                .map(words -> new LocalAddress(words[0], Integer.parseInt(words[1]), Inet4Address.ofLiteral(words[2])))
                .collect(Collectors.toCollection(ArrayList::new));
    }
}
