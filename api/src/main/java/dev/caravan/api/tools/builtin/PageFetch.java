package dev.caravan.api.tools.builtin;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.caravan.api.media.Conversions;
import dev.caravan.api.tools.ServerTool;
import dev.caravan.api.tools.ToolResult;
import dev.caravan.shared.generation.MediaFormat;
import java.io.IOException;
import java.net.InetAddress;
import java.nio.charset.Charset;
import java.util.Map;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import org.jsoup.Jsoup;
import org.jsoup.nodes.Document;
import org.jsoup.nodes.Element;
import org.jsoup.nodes.Node;
import org.jsoup.nodes.TextNode;
import org.jsoup.select.NodeVisitor;

/** Fetches a page, and gives its text. */
record PageFetch(Predicate<InetAddress> allowed, Conversions conversions) {
    interface Reader {
        ToolResult fetch(String keyId, String address) throws IOException;
    }

    static ServerTool tool(Reader reader) {
        return ServerTool.builtIn(
                "fetch",
                "Reads a public web page.",
                ServerTool.Action.perCaller(caller -> arguments -> reader.fetch(
                        caller.keyId(), withScheme(arguments.at("url").text().strip()))),
                new ServerTool.Argument("url", "The page's address", true));
    }

    private static String withScheme(String address) {
        return address.contains(":/") ? address : "https://" + address;
    }

    ToolResult fetch(String keyId, String address) throws IOException {
        return read(keyId, download(address, Map.of()));
    }

    Download download(String address, Map<String, String> headers) throws IOException {
        return Download.of(address, allowed, Download.MAX_BYTES, headers);
    }

    ToolResult read(String keyId, Download page) throws IOException {
        if (page.status() / 100 != 2) {
            return ToolResult.failure("%s answered with status %d.".formatted(page.url(), page.status()));
        }
        if (MediaFormat.find(page.body()).equals(Optional.of(MediaFormat.PDF))) {
            String url = page.url().toString();
            return page.body().size() < Download.MAX_BYTES
                    ? new ToolResult(
                            conversions
                                    .of(keyId)
                                    .convert(page.body(), MediaFormat.PDF, url)
                                    .toStringUtf8(),
                            url,
                            false)
                    : ToolResult.failure("%s is a PDF of more than 4 MiB.".formatted(url));
        }
        if (!page.mediaType().matches("|text/.*|application/(.*\\+)?(json|xml|javascript|yaml)")) {
            return ToolResult.failure("%s is %s, not text.".formatted(page.url(), page.mediaType()));
        }
        Charset charset = page.charset();
        String text = page.mediaType().matches("|.*html.*")
                ? readable(Jsoup.parse(
                        page.body().newInput(),
                        charset == null ? null : charset.name(),
                        page.url().toString()))
                : page.body().toString(charset == null ? UTF_8 : charset);
        return new ToolResult(
                page.body().size() < Download.MAX_BYTES ? text : "[Only the page's first 4 MiB were read.]\n" + text,
                page.url().toString(),
                false);
    }

    /** A line for each block, without scripts and menus. A heading starts as in Markdown. */
    private static String readable(Document page) {
        page.select("script, style, noscript, template, svg, nav, [hidden]").remove();
        StringBuilder text = new StringBuilder(page.title()).append('\n');
        page.body().traverse(new NodeVisitor() {
            private int preformatted;

            @Override
            public void head(Node node, int depth) {
                preformatted += node.nameIs("pre") ? 1 : 0;
                text.append(
                        node instanceof TextNode words
                                ? (preformatted > 0 ? words.getWholeText() : words.text())
                                : gapAt(node) + (node.normalName().matches("h[1-6]") ? "# " : ""));
            }

            @Override
            public void tail(Node node, int depth) {
                preformatted -= node.nameIs("pre") ? 1 : 0;
                text.append(node.nameIs("td") || node.nameIs("th") ? " | " : gapAt(node));
            }
        });
        return text.toString()
                .lines()
                .filter(line -> !line.isBlank())
                .map(String::stripTrailing)
                .collect(Collectors.joining("\n"));
    }

    private static String gapAt(Node node) {
        return node instanceof Element element
                        && (element.isBlock() || node.nameIs("br"))
                        && !node.nameIs("td")
                        && !node.nameIs("th")
                ? "\n"
                : "";
    }
}
