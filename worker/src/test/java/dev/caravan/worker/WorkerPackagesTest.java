package dev.caravan.worker;

import static com.tngtech.archunit.core.domain.JavaClass.Predicates.resideInAnyPackage;
import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.noClasses;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.tngtech.archunit.core.domain.JavaAccess;
import com.tngtech.archunit.core.domain.JavaClass;
import com.tngtech.archunit.core.domain.JavaClasses;
import com.tngtech.archunit.core.importer.ClassFileImporter;
import com.tngtech.archunit.lang.ArchCondition;
import com.tngtech.archunit.lang.ArchRule;
import com.tngtech.archunit.lang.ConditionEvents;
import com.tngtech.archunit.lang.SimpleConditionEvent;
import java.io.IOException;
import java.lang.foreign.Linker;
import java.lang.foreign.SymbolLookup;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;

/** llama.cpp aborts its process on a failed assertion, so the node's JVM must never call it. */
class WorkerPackagesTest {
    private static final String WORKER = Worker.class.getPackageName();
    private static final Path ROOT = Path.of(System.getProperty("caravan.root"));
    private static final Path SOURCES = ROOT.resolve("worker/src/main/java");
    private static final JavaClasses CLASSES = new ClassFileImporter()
            .withImportOption(location -> !location.matches(Pattern.compile(".*(/test-classes/|Test[.$]).*")))
            .importPackages(WORKER);

    @Test
    void theNodesSideLeadsToNoNativeCode() throws IOException {
        String[] nodeSide = Pattern.compile("\\| `(\\w+)` \\| the node \\|")
                .matcher(Files.readString(ROOT.resolve("docs/architecture.md")))
                .results()
                .map(row -> row.group(1).equals("worker") ? WORKER : WORKER + "." + row.group(1))
                .toArray(String[]::new);
        assertThat(nodeSide).contains(WORKER, WORKER + ".supervise");
        noNativeCodeFrom(nodeSide).check(CLASSES);
    }

    @Test
    void theRuleSeesNativeCodeSeveralCallsAway() {
        assertThatThrownBy(() -> noNativeCodeFrom(WORKER + ".engine").check(CLASSES))
                .hasMessageContaining("DriverService")
                .hasMessageContaining("LlamaLibrary");
    }

    @Test
    void theMapGivesEachPackageTheJobThatItStates() throws IOException {
        List<String> map = Files.readAllLines(ROOT.resolve("docs/architecture.md"));
        for (String name :
                CLASSES.stream().map(JavaClass::getPackageName).distinct().toList()) {
            String job = Files.readString(SOURCES.resolve(name.replace('.', '/') + "/package-info.java"))
                    .replaceAll("(?s)^/\\*\\*[\\s*]*|\\s*\\*/.*", "");
            String cell = "| `%s` |".formatted(name.substring(name.lastIndexOf('.') + 1));
            assertThat(map).as(name).anyMatch(row -> row.startsWith(cell) && row.endsWith("| " + job + " |"));
        }
    }

    /** A class whose name ends in Main is where a child JVM starts. */
    private static ArchRule noNativeCodeFrom(String... packages) {
        return noClasses()
                .that(resideInAnyPackage(packages))
                .and()
                .haveNameNotMatching(".*Main(\\$.*)?")
                .should(new ArchCondition<>("lead to native code") {
                    @Override
                    public void check(JavaClass start, ConditionEvents events) {
                        routeToNativeCode(start, new HashSet<>())
                                .ifPresent(route -> events.add(SimpleConditionEvent.satisfied(start, route)));
                    }
                });
    }

    /** Follows calls and field accesses. To name a class, as one does to start a child, runs none of it. */
    private static Optional<String> routeToNativeCode(JavaClass from, Set<JavaClass> seen) {
        if (from.isEquivalentTo(Linker.class) || from.isEquivalentTo(SymbolLookup.class)) {
            return Optional.of(from.getSimpleName());
        }
        if (!from.getPackageName().startsWith(WORKER) || !seen.add(from)) {
            return Optional.empty();
        }
        return from.getAccessesFromSelf().stream()
                .map(JavaAccess::getTargetOwner)
                .flatMap(next -> routeToNativeCode(next, seen).stream())
                .findFirst()
                .map(route -> from.getSimpleName() + " > " + route);
    }
}
