package dev.caravan.api.tools;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.caravan.api.chat.Tool;
import dev.caravan.api.http.Field;
import dev.caravan.api.http.Json;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.function.Function;
import java.util.stream.Stream;

/**
 * A tool that the cluster runs itself.
 *
 * @param server the MCP server that has it, or {@link #BUILT_IN}
 */
public record ServerTool(Tool definition, String server, boolean autoApproved, Duration timeout, Action action) {
    public static final String BUILT_IN = "caravan";
    private static final Duration BUILT_IN_TIMEOUT = Duration.ofSeconds(30);

    /** A call. It is interrupted when it is no longer wanted, and what it throws is shown to the model. */
    public interface Action {
        ToolResult call(Field arguments) throws IOException, InterruptedException;

        /** Most tools do the same for everyone. */
        default Action calledBy(ToolCaller caller) {
            return this;
        }

        /** One that must be told who calls. */
        static Action perCaller(Function<ToolCaller, Action> actions) {
            return new Action() {
                @Override
                public ToolResult call(Field arguments) {
                    throw new IllegalStateException("The tool was not told who calls it");
                }

                @Override
                public Action calledBy(ToolCaller caller) {
                    return actions.apply(caller);
                }
            };
        }
    }

    /** A string argument of a built-in tool. */
    public record Argument(String name, String description, boolean required) {}

    public static ServerTool builtIn(String name, String description, Action action, Argument... arguments) {
        ObjectNode properties = Json.object();
        for (Argument argument : arguments) {
            properties.set(argument.name(), Json.object("type", "string", "description", argument.description()));
        }
        List<String> required = Stream.of(arguments)
                .filter(Argument::required)
                .map(Argument::name)
                .toList();
        return new ServerTool(
                new Tool(
                        name,
                        description,
                        Json.object("type", "object", "properties", properties, "required", required)),
                BUILT_IN,
                true,
                BUILT_IN_TIMEOUT,
                action);
    }

    public ServerTool calledBy(ToolCaller caller) {
        return new ServerTool(definition, server, autoApproved, timeout, action.calledBy(caller));
    }

    public String name() {
        return definition.name();
    }

    public ObjectNode describe() {
        return Json.object(
                "name",
                name(),
                "description",
                definition.description(),
                "parameters",
                definition.parameters(),
                "server",
                server,
                "auto_approve",
                autoApproved,
                "timeout_seconds",
                timeout.toSeconds());
    }
}
