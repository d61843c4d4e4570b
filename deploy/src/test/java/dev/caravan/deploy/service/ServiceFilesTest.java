package dev.caravan.deploy.service;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.ByteArrayInputStream;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;
import javax.xml.parsers.DocumentBuilderFactory;
import org.junit.jupiter.api.Test;

class ServiceFilesTest {
    private static final List<String> COMMAND = List.of("/my apps/caravan", "start", "--name", "<a> & \"100%\" $HOME");

    @Test
    void argumentsStayText() throws Exception {
        assertThat(ServiceFiles.systemd(COMMAND, "/opt/100% $x:/bin"))
                .contains("Environment=\"PATH=/opt/100%% $x:/bin\"\n")
                .contains("ExecStart=\"/my apps/caravan\" \"start\" \"--name\" \"<a> & \\\"100%%\\\" $$HOME\"\n");
        var arguments = DocumentBuilderFactory.newInstance()
                .newDocumentBuilder()
                .parse(new ByteArrayInputStream(
                        ServiceFiles.launchd(COMMAND, Path.of("log"), "/bin").getBytes(UTF_8)))
                .getElementsByTagName("array")
                .item(0)
                .getChildNodes();
        assertThat(IntStream.range(0, arguments.getLength())
                        .mapToObj(i -> arguments.item(i).getTextContent()))
                .isEqualTo(COMMAND);
    }
}
