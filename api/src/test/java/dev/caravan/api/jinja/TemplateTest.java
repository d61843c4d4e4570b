package dev.caravan.api.jinja;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.api.Assumptions.assumeTrue;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Clock;
import java.time.Instant;
import java.time.ZoneOffset;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.assertj.core.api.SoftAssertions;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class TemplateTest {
    private static final Clock NOON = Clock.fixed(Instant.parse("2026-01-15T12:00:00Z"), ZoneOffset.UTC);

    private static String render(String source) {
        return Template.parse(source)
                .render(
                        Map.of("people", List.of(Map.of("name", "Bo", "age", 7), Map.of("name", "al", "age", 30))),
                        NOON);
    }

    /** Each expected text is what jinja2 gives. */
    @ParameterizedTest
    @CsvSource(delimiter = '⇒', quoteCharacter = '`', textBlock = """
            {{ [1, 2.0, 'a', none, true, {'k': (1,)}] }} ⇒ [1, 2.0, 'a', None, True, {'k': (1,)}]
            {{ -7 // 2 }} {{ -7 % 3 }} {{ 7 / 2 }} {{ 2 ** 10 }} {{ 1e-5 }} {{ 1 < 2 < 2 }} ⇒ -4 2 3.5 1024 1e-05 False
            {{ 'a😀b'[1] }}{{ 'abcd'[::-2] }}{{ 'a😀'|length }}{{ [1, 2, 3][-2:] }} ⇒ 😀db2[2, 3]
            {% set x = 1 %}{% for i in range(3) %}{% set x = x + i %}{{ x }}{% endfor %}{{ x }} ⇒ 1231
            {% set n = namespace(x=0) %}{% for i in range(9) if i is odd %}{% if i > 5 %}{% break %}{% endif %}{% set n.x = n.x + i %}{% endfor %}{{ n.x }} ⇒ 9
            {{ people|selectattr('age', 'gt', 9)|map(attribute='name')|list }}{{ people|sort(attribute='name')|join('/', attribute='age') }} ⇒ ['al']30/7
            {% macro m(a, b=a ~ '!') %}{{ b }}{{ caller() if caller }}{% endmacro %}{{ m('x') }}{% call m('y', b='z') %}in{% endcall %} ⇒ x!zin
            {{ {'b': 'é"<', 'a': [1, {}]}|tojson }}{{ 'é'|tojson(ensure_ascii=true) }} ⇒ {"b": "é\\"<", "a": [1, {}]}"\\u00e9"
            {{ missing is defined }}{{ missing|default('d') }}{{ missing }}{{ people[5] is undefined }}{{ '' or 0 or 'z' }} ⇒ FalsedTruez
            {{ ' a  b '.split() }}{{ 'a,b,c'.rsplit(',', 1) }}{{ '%s=%03d' % ('k', 7) }}{{ '{}-{n}'.format(1, n=2) }} ⇒ ['a', 'b']['a,b', 'c']k=0071-2
            {% for k, v in {'b': 1, 'A': 2}|dictsort %}{{ loop.index }}{{ k }}{{ ',' if not loop.last }}{% else %}none{% endfor %} ⇒ 1A,2b
            {% set t | upper %}a{% raw %}{{b}}{% endraw %}{% endset %}{{ t }}{# note #}{{ '<' + '>'|safe }}{{ strftime_now('%-m %d %b %Y') }} ⇒ A{{B}}&lt;>1 15 Jan 2026
            """)
    void followsPython(String source, String expected) {
        assertThat(render(source)).isEqualTo(expected);
    }

    @Test
    void trimsAroundBlocksWhateverTheLineEnds() {
        assertThat(render("a\r\n  {% if true %}\r\n  b {{- ' c' }}\n  {%+ endif -%}  \n d\n"))
                .isEqualTo("a\n  b c\n  d");
    }

    @ParameterizedTest
    @CsvSource(delimiter = '⇒', quoteCharacter = '`', textBlock = """
            {% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %} ⇒ steps
            {% macro m() %}{{ m() }}{% endmacro %}{{ m() }} ⇒ nested deeper
            {{ 'x' * 999999999 }} ⇒ characters
            {% set n = namespace(a=[]) %}{% for i in range(60) %}{% set n.a = [n.a, n.a] %}{% endfor %}{{ n.a|tojson }} ⇒ limit
            {{ ''.__class__.name }} ⇒ '__class__' is undefined
            {{ raise_exception('no system role') }} ⇒ no system role
            {% if x %} ⇒ line 1: expected elif or else or endif
            """)
    void failsWithTheCause(String source, String cause) {
        assertThatThrownBy(() -> render(source))
                .isInstanceOf(TemplateException.class)
                .hasMessageContaining(cause);
    }

    @Property(seed = "5101", tries = 3000)
    void anySourceRendersOrFailsAsATemplate(@ForAll long seed) {
        List<String> pieces = List.of(
                "{{",
                "}}",
                "{{ people",
                "{%",
                "%}",
                "-",
                "for x in",
                "if",
                "endif",
                "endfor",
                "set x =",
                "(",
                ")",
                "[",
                "]",
                ":",
                ",",
                ".",
                "|",
                "'a'",
                "0",
                "-1",
                "2.5",
                "none",
                "people",
                "is",
                "not",
                "in",
                "*",
                "%",
                "//",
                "+",
                "join",
                "sort",
                "tojson",
                "round",
                "{",
                "}",
                "\\",
                "'");
        Random random = new Random(seed);
        String source = "{{ "
                + random.ints(1 + random.nextInt(7), 0, pieces.size())
                        .mapToObj(pieces::get)
                        .collect(Collectors.joining(" "))
                + " }}";
        try {
            assertThat(render(source)).isEqualTo(render(source));
        } catch (TemplateException e) {
            assertThat(e.getMessage()).isNotBlank();
        }
    }

    /** Reads ../shared/chat-templates. */
    @Test
    void rendersPublishersTemplatesByteForByte() throws IOException {
        Path folder = Path.of(System.getProperty("caravan.root"), "../shared/chat-templates");
        assumeTrue(Files.isDirectory(folder), "../shared/chat-templates is absent");
        assertThat(compareWithJinja2(folder)).isGreaterThan(300);
    }

    @Test
    void rendersTheSampleTemplatesByteForByte() throws IOException {
        assertThat(compareWithJinja2(
                        Path.of(System.getProperty("caravan.root"), "api/src/test/resources/chat-templates")))
                .isGreaterThanOrEqualTo(30);
    }

    /** Asserts that each template renders as recorded in {@code expected}, and returns the number of cases. */
    private static int compareWithJinja2(Path folder) throws IOException {
        ObjectMapper json = new ObjectMapper();
        JsonNode conversations =
                json.readTree(folder.resolve("conversations.json").toFile());
        SoftAssertions all = new SoftAssertions();
        int cases = 0;
        try (Stream<Path> files = Files.list(folder.resolve("expected"))) {
            for (Path file : files.toList()) {
                String name = file.getFileName().toString().replace(".json", ".jinja");
                String source = Files.readString(folder.resolve("templates").resolve(name));
                for (Map.Entry<String, JsonNode> expected :
                        json.readTree(file.toFile()).properties()) {
                    Map<String, Object> variables =
                            json.readerForMapOf(Object.class).readValue(conversations.get(expected.getKey()));
                    if (expected.getValue().has("raises")) {
                        all.assertThatThrownBy(
                                        () -> Template.parse(source).render(variables, NOON),
                                        "%s, %s",
                                        name,
                                        expected.getKey())
                                .hasMessageContaining(
                                        expected.getValue().get("raises").asText());
                    } else {
                        all.assertThatCode(() -> assertThat(
                                                Template.parse(source).render(variables, NOON))
                                        .isEqualTo(
                                                expected.getValue().get("text").asText()))
                                .as("%s, %s", name, expected.getKey())
                                .doesNotThrowAnyException();
                    }
                    cases++;
                }
            }
        }
        all.assertAll();
        return cases;
    }
}
