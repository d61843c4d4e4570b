import { messageOf } from "../shell/notices";
import type { Attachment, Message } from "./conversation";
import { model, sampling, systemPrompt, tools, useClusterTools } from "./settings";

const ALTERNATIVES = 5;

/** The thread ends in the new answer: if that has a start, the node continues it. */
export function requestFor(history: Message[], approvals?: Record<string, boolean>) {
  const messages = history
    .filter(
      ({ content, files, reasoning, calls, serverCalls }) =>
        content || files?.length || reasoning || calls?.length || serverCalls?.length,
    )
    .flatMap(toWire);
  return {
    ...sampling.value,
    model: model.value,
    tools: tools.value.trim() === "" ? undefined : definedTools(),
    messages:
      systemPrompt.value.trim() === "" ? messages : [{ role: "system", content: systemPrompt.value }, ...messages],
    enable_tools: useClusterTools.value || approvals !== undefined,
    tool_approvals: approvals,
    stream: true,
    logprobs: true,
    top_logprobs: ALTERNATIVES,
  };
}

function toWire({ role, content, files = [], reasoning, calls = [], serverCalls }: Message): object[] {
  return [
    {
      role,
      content: files.length === 0 ? content : [...files.map(toPart), { type: "text", text: content }],
      reasoning_content: reasoning || undefined,
      server_tool_calls: serverCalls,
      tool_calls: calls.map(({ id, name, arguments: text }) => ({
        id,
        type: "function",
        function: { name, arguments: text },
      })),
    },
    ...calls.map(({ id, result = "" }) => ({ role: "tool", tool_call_id: id, content: result })),
  ];
}

function toPart({ name, kind, data }: Attachment): object {
  if (kind === "pdf") {
    return { type: "file", file: { filename: name, file_data: data } };
  }
  return kind === "picture"
    ? { type: "image_url", image_url: { url: data } }
    : { type: "text", text: `<file name=${JSON.stringify(name)}>\n${data}\n</file>` };
}

function definedTools(): unknown {
  try {
    return JSON.parse(tools.value);
  } catch (error) {
    throw new Error(`The tools in the chat settings are not JSON: ${messageOf(error)}`, { cause: error });
  }
}
