// Runs Vercel's AI SDK through a tool loop with each provider. Arguments: a node's address, and the scripted model.
import assert from "node:assert/strict";
import console from "node:console";
import process from "node:process";
import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAI } from "@ai-sdk/openai";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { generateText, stepCountIs, streamText, tool } from "ai";
import { z } from "zod";

const [url, name] = process.argv.slice(2);
const bodies = [];
const settings = {
  name: "caravan",
  baseURL: `${url}/v1`,
  apiKey: "dummy",
  fetch: (address, request) => bodies.push(request.body) && globalThis.fetch(address, request),
};
const unstored = { store: false, forceReasoning: true, reasoningSummary: "auto" };
// With each, what its last request must hold of the first step.
const providers = [
  [createOpenAI(settings).responses(name), "item_reference"],
  [createOpenAI(settings).responses(name), "encrypted_content\":\"caravan", unstored],
  [createOpenAI(settings).chat(name), "Looking."],
  [createAnthropic(settings)(name), "Paris first."],
  [createOpenAICompatible(settings)(name), "Paris first."],
];

for (const [model, remembered, openai = {}] of providers) {
  for (const run of [streamText, generateText]) {
    const cities = [];
    const result = await run({
      model,
      prompt: "#loop",
      maxRetries: 0,
      maxOutputTokens: 100,
      stopWhen: stepCountIs(5),
      providerOptions: { openai, anthropic: { thinking: { type: "enabled", budgetTokens: 1024 } } },
      tools: { weather: tool({ inputSchema: z.object({ city: z.string() }), execute: ({ city }) => cities.push(city) }) },
      onError: ({ error }) => assert.fail(error),
    });
    assert.equal(await result.text, "Both are sunny.", model.provider);
    assert.deepEqual(cities, ["Paris", "Oslo"]);
    assert.equal(await result.finishReason, "stop");
    if (openai === unstored) {
      assert.equal((await result.steps)[0].reasoningText, "Paris first.");
    }
    assert.ok(bodies.at(-1).includes(remembered), bodies.at(-1));
  }
}
console.log("ok");
