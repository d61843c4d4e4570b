package dev.caravan.deploy.service;

import java.nio.file.Path;
import java.util.List;
import java.util.stream.Collectors;

/** The files that make launchd and systemd run a node. */
final class ServiceFiles {
    static final String LABEL = "dev.caravan.node";

    private ServiceFiles() {}

    static String systemd(List<String> command, String path) {
        String line =
                command.stream().map(word -> quoted(word).replace("$", "$$")).collect(Collectors.joining(" "));
        return """
                [Unit]
                Description=Caravan node

                [Service]
                ExecStart=%s
                Environment=%s
                Restart=on-failure
                RestartSec=5
                # Only the node gets SIGTERM, so that its runners can finish their answers.
                KillMode=mixed
                TimeoutStopSec=45
                SuccessExitStatus=143

                [Install]
                WantedBy=default.target
                """.formatted(line, quoted("PATH=" + path));
    }

    static String launchd(List<String> command, Path log, String path) {
        return """
                <?xml version="1.0" encoding="UTF-8"?>
                <plist version="1.0">
                <dict>
                  <key>Label</key><string>%s</string>
                  <key>ProgramArguments</key><array>%s</array>
                  <key>RunAtLoad</key><true/>
                  <key>KeepAlive</key><true/>
                  <key>ExitTimeOut</key><integer>45</integer>
                  <key>ProcessType</key><string>Interactive</string>
                  <key>StandardOutPath</key>%s
                  <key>StandardErrorPath</key>%3$s
                  <key>EnvironmentVariables</key><dict><key>PATH</key>%4$s</dict>
                </dict>
                </plist>
                """.formatted(
                        LABEL,
                        command.stream().map(ServiceFiles::string).collect(Collectors.joining()),
                        string(log.toString()),
                        string(path));
    }

    private static String quoted(String word) {
        return '"'
                + word.replace("\\", "\\\\")
                        .replace("\"", "\\\"")
                        .replace("\n", "\\n")
                        .replace("%", "%%")
                + '"';
    }

    private static String string(String text) {
        return "<string>" + text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;") + "</string>";
    }
}
