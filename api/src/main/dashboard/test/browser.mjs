// Drives the dashboard in headless Chromium. Arguments: Chromium's path, the node's URL, its API key, the model, the
// process id of another node to end, a folder for screenshots, a model that sees, and a picture.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import process from "node:process";
import { chromium } from "playwright-core";

const [executablePath, url, key, model, otherNode, screenshots, seeingModel, picture] = process.argv.slice(2);
const browser = await chromium.launch({ executablePath });
const page = await browser.newPage({ viewport: { width: 1200, height: 760 } });
page.setDefaultTimeout(60_000);
const faults = [];
page.on("pageerror", (error) => faults.push(error.message));
page.on("request", (request) => request.url().startsWith(url) || faults.push(`asked for ${request.url()}`));

const button = (name) => page.getByRole("button", { name, exact: true });
const open = (name) => page.getByRole("link", { name, exact: true }).click();
const answer = page.locator(".message.assistant").last();
const finished = () => answer.locator("footer").waitFor();

async function ask(text) {
  await page.getByLabel("Message", { exact: true }).fill(text);
  await page.keyboard.press("Enter");
  await page.locator(".bubble", { hasText: text }).waitFor();
  await finished();
}

async function look(name, prepare = async () => {}) {
  for (const [size, width, colorScheme] of [
    ["narrow", 390, "dark"],
    ["wide", 1200, "light"],
  ]) {
    await page.setViewportSize({ width, height: 760 });
    await page.emulateMedia({ colorScheme });
    await prepare();
    await page.screenshot({ path: `${screenshots}/${name}-${size}.png` });
    assert.ok(await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), `${name} is too wide`);
  }
}

const PDF = `%PDF-1.4
1 0 obj <</Type/Catalog/Pages 2 0 R>> endobj
2 0 obj <</Type/Pages/Kids[3 0 R]/Count 1>> endobj
3 0 obj <</Type/Page/Parent 2 0 R/MediaBox[0 0 99 99]/Contents 4 0 R
/Resources<</Font<</F1<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>> endobj
4 0 obj <</Length 23>> stream
BT /F1 9 Tf (Due) Tj ET
endstream endobj
trailer <</Root 1 0 R>>`;

async function showsFilesCodeAndMaths() {
  await button("New chat").click();
  await page.getByLabel("Model").selectOption(seeingModel);
  await page.locator("input[type=file]").setInputFiles([
    { name: "notes.txt", mimeType: "text/plain", buffer: Buffer.from("\ufeffcafé\r\n", "utf16le") },
    { name: "bill.pdf", mimeType: "application/pdf", buffer: Buffer.from(PDF) },
    { name: "tool.bin", mimeType: "application/octet-stream", buffer: Buffer.alloc(9) },
  ]);
  await page.getByText("tool.bin is not a picture, a PDF or text").waitFor();
  const data = await page.evaluateHandle(
    `{ const data = new DataTransfer(); data.items.add(new File([new Uint8Array([${readFileSync(picture).join()}])], "a.png", { type: "image/png" })); data }`,
  );
  await page.dispatchEvent(".thread", "drop", { dataTransfer: data });
  await page
    .getByLabel("Message", { exact: true })
    .evaluate(
      (box, clipboardData) =>
        box.dispatchEvent(new globalThis.ClipboardEvent("paste", { clipboardData, bubbles: true })),
      data,
    );
  await page.locator(".compose img").nth(1).waitFor();
  await look("attaching");
  await button("Remove a.png").first().click();

  const text = String.raw`From $5 to $9, $x_1^2$:
$$\int_0^1 \frac{a}{b}$$
$\href{/health}{go}$ $\text{<b>}$

1. Run:
   ~~~py
   def f(): return "<i>"
   ~~~`.replaceAll("~", "`");
  const sent = page.waitForRequest("**/chat/completions");
  await page.route(
    "**/chat/completions",
    (route) =>
      route.continue({
        postData: { ...route.request().postDataJSON(), max_tokens: 300, grammar: `root ::= ${JSON.stringify(text)}` },
      }),
    { times: 1 },
  );
  await ask("What is this?");
  const parts = (await sent).postDataJSON().messages[0].content;
  assert.deepEqual(
    parts.map(({ type, text }) => text ?? type),
    ['<file name="notes.txt">\ncafé\n\n</file>', "file", "image_url", "What is this?"],
  );
  await page.waitForTimeout(500);
  await page.reload();
  await answer.locator("math[display=block] mfrac").waitFor();
  await answer.locator("li .code .hljs-keyword", { hasText: "def" }).waitFor();
  assert.match(await answer.innerText(), /From \$5 to \$9,/);
  assert.equal(await answer.locator("math").count(), 3);
  assert.equal(await answer.locator("b, i, [href]").count(), 0);
  assert.equal(await page.locator(".user img").evaluate((image) => image.naturalWidth), 48);
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  await answer.locator(".code").getByRole("button").click();
  assert.equal(await page.evaluate("navigator.clipboard.readText()"), 'def f(): return "<i>"');
  await look("pictures");
  await page.getByLabel("Model").selectOption(model);
}

async function opensEarlierVersion(version, files) {
  const message = (id, parent, role, content) => ({ id, parent, role, content });
  const stored = {
    version,
    id: "old",
    updated: 1,
    messages: [
      { ...message("q", "root", "user", "An old question"), files },
      message("a", "q", "assistant", "First"),
      { ...message("b", "q", "assistant", "Second"), reasoning: "Hm" },
    ],
    shown: { root: "q", q: "b" },
  };
  await page.evaluate(
    (chat) =>
      new Promise((done) => {
        globalThis.indexedDB.open("caravan").onsuccess = ({ target }) => {
          const change = target.result.transaction("conversations", "readwrite");
          change.objectStore("conversations").put(chat, chat.id);
          change.oncomplete = () => done();
        };
      }),
    stored,
  );
  await page.reload();
  await page.getByRole("button", { name: /^An old question/ }).click();
  await answer.getByText("Second").waitFor();
  assert.match(await answer.innerText(), /Reasoning[^]*2\/2/);
  assert.equal(await page.locator(".user .attachments li").count(), files?.length ?? 0);
}

async function showsActivityAndEditsSettings() {
  const call = (path, body) =>
    globalThis
      .fetch(`${url}/${path}`, {
        method: body ? "POST" : "GET",
        headers: { Authorization: `Bearer ${key}` },
        body: body && JSON.stringify(body),
      })
      .then((response) => response.json());
  await open("Activity");
  await page.getByText("No request is running").waitFor();
  assert.ok((await page.locator(".plot", { hasText: "Prefix cache hits" }).locator("rect").count()) > 0);
  assert.match(await page.locator(".usage").innerText(), /owner\s+[1-9]/);

  const endless = call("v1/completions", { model, prompt: "Once", ignore_eos: true, max_tokens: 4000 });
  await page.locator(".request", { hasText: "tokens generated" }).waitFor();
  await look("activity");
  await button("Cancel").click();
  assert.ok((await endless).usage.completion_tokens < 4000);
  await page.getByText("No request is running").waitFor();

  await page.getByLabel("Model", { exact: true }).selectOption(seeingModel);
  await page.getByLabel("Unload when idle for").fill("soon");
  await button("Save").click();
  await page.getByText("keep_alive must be").waitFor();
  await page.getByLabel("Unload when idle for").fill("30m");
  await page.getByLabel("Aliases").fill("<b>one</b>, two");
  await page.getByLabel("Temperature").fill("0.5");
  await page.getByLabel("KV cache").selectOption("q4_0");
  await button("Save").click();
  await page.getByText(/^Saved.*rubbish/).waitFor();
  await look("settings", () => button("Save").scrollIntoViewIfNeeded());
  const saved = await call(`models/settings/${seeingModel}`);
  assert.deepEqual(
    [saved.aliases, saved.keep_alive, saved.sampling, saved.speculation],
    [["<b>one</b>", "two"], 1800, { temperature: 0.5 }, true],
  );
}

try {
  await page.goto(url);
  await page.getByLabel("API key").fill(key);
  await look("key");
  await page.keyboard.press("Enter");

  await open("Models");
  await page.locator(`[data-model="${model}"]`).getByRole("button").click();
  const launch = page.locator('[data-placement="Pipeline:2"]').getByRole("button");
  await launch.waitFor();
  await look("models");
  await launch.click();
  await page.locator(".instance .badge", { hasText: "Ready" }).waitFor();

  await open("Chat");
  await button("Chat settings").click();
  await page.getByLabel("Temperature").fill("0");
  await page.getByLabel("Token limit").fill("48");
  await button("Chat settings").click();
  await ask("What is the capital of France, and what is it known for?");
  assert.match(await answer.innerText(), /Paris[^]*to first token.*tokens\/s/);

  await page.getByLabel("Uncertainty").check();
  const tokens = answer.locator(".token");
  const original = await tokens.allTextContents();
  await look("chat", () => tokens.nth(9).hover());
  assert.equal(await page.locator(".alternatives progress").count(), 5);
  await tokens.nth(8).focus();
  for (const name of ["ArrowRight", "ArrowDown", "Tab", "Enter"]) {
    await page.keyboard.press(name);
  }
  await answer.locator(".branch", { hasText: "2/2" }).waitFor();
  const branch = await tokens.allTextContents();
  assert.deepEqual(branch.slice(0, 9), original.slice(0, 9));
  assert.notEqual(branch[9], original[9]);
  assert.ok(branch.length > 11);

  const colours = () => tokens.evaluateAll((all) => all.map((token) => token.className.match(/doubt-\d/)[0]));
  const before = await colours();
  await page.waitForTimeout(500);
  await page.reload();
  await finished();
  assert.deepEqual(await colours(), before);
  await button("Show the previous branch").click();
  await answer.locator(".branch", { hasText: "1/2" }).waitFor();
  assert.deepEqual(await tokens.allTextContents(), original);
  await page.getByLabel("Uncertainty").uncheck();

  // A grammar makes the real model write HTML.
  const html =
    '<img src=x onerror="alert(1)"> <b>raw</b> **bold** ![i](/health) [l](javascript:alert(1))\n\n```js\n<script>1</script>\n```';
  await page.route("**/chat/completions", (route) =>
    route.continue({
      postData: { ...route.request().postDataJSON(), max_tokens: 200, grammar: `root ::= ${JSON.stringify(html)}` },
    }),
  );
  await ask("Show <i>HTML</i>");
  assert.match(await answer.innerText(), /<img src=x onerror="alert\(1\)"> <b>raw<\/b> bold[^]*<script>1<\/script>/);
  assert.equal(await page.locator(".thread :is(img, script, b, i, a[href])").count(), 0);
  assert.equal(await answer.locator("strong").innerText(), "bold");
  await look("markdown");
  await page.unrouteAll();
  const scripts = () => page.evaluate("performance.getEntriesByType('resource').map(({ name }) => name).join()");
  assert.doesNotMatch(await scripts(), /maths/);

  await button("Chat settings").click();
  await page.getByLabel("Tools to try").fill('[{"name": "clock"}]');
  await page.route(
    "**/chat/completions",
    (route) => route.continue({ postData: { ...route.request().postDataJSON(), tool_choice: { name: "clock" } } }),
    { times: 1 },
  );
  await ask("What time is it?");
  await page.getByLabel("Tools to try").fill("");
  await page.getByLabel("The result of clock").fill("Noon");
  await page.keyboard.press("Enter");
  await page.locator(".message.assistant").nth(3).locator("footer").waitFor();
  assert.match(await page.locator(".call").innerText(), /Call to clock[^]*Result[^]*Noon/);
  await button("Chat settings").click();
  await look("tools", () => page.locator(".call").scrollIntoViewIfNeeded());

  await page.getByLabel("Tools", { exact: true }).check();
  const lastCall = page.locator(".server-call").last();
  for (const [verdict, outcome] of [
    ["Allow", /Done[^]*The door is open/],
    ["Refuse", /Failed[^]*The user refused/],
  ]) {
    await page.route(
      "**/chat/completions",
      (route) =>
        route.continue({
          postData: { ...route.request().postDataJSON(), enabled_tools: ["lab__open_door"], tool_choice: "required" },
        }),
      { times: 1 },
    );
    await ask(`Open the door, and I will ${verdict}.`);
    await look("approval", () => button(verdict).scrollIntoViewIfNeeded());
    await page.route(
      "**/chat/completions",
      (route) => route.continue({ postData: { ...route.request().postDataJSON(), tool_choice: "none" } }),
      { times: 1 },
    );
    await button(verdict).click();
    await lastCall.locator("summary", { hasText: /Done|Failed/ }).click();
    await finished();
    assert.match(await lastCall.innerText(), outcome);
  }
  await look("server-tools", () => lastCall.scrollIntoViewIfNeeded());
  await page.getByLabel("Tools", { exact: true }).uncheck();

  await showsFilesCodeAndMaths();
  await opensEarlierVersion(1);
  await opensEarlierVersion(2, [{ name: "old.txt", kind: "text", data: "Old" }]);
  await page.getByRole("button", { name: /^What is the capital/ }).click();

  await page.evaluate("IDBObjectStore.prototype.put = () => { throw new DOMException('', 'QuotaExceededError'); }; 0");
  await ask("Is there room?");
  await page.getByText("storage is full").waitFor();
  page.on("dialog", (dialog) => dialog.accept());
  await page.reload();
  await page.locator(".bubble", { hasText: "Show <i>HTML</i>" }).waitFor();

  await showsActivityAndEditsSettings();

  await open("Connect");
  await button("Claude Code").click();
  await look("connect");
  await open("Cluster");
  await page.locator(".link text").waitFor();
  await look("cluster");
  process.kill(Number(otherNode), "SIGKILL");
  await page.locator("#connection", { hasText: "1 node" }).waitFor();
  await page.getByText("Layers 0–29").waitFor();
  assert.deepEqual(faults, []);
} catch (error) {
  await page.screenshot({ path: `${screenshots}/failure.png` });
  throw error;
} finally {
  await browser.close();
}
