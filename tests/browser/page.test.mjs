// The --html page, used as a reader uses it.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { after, before, test } from "node:test";
import { Tab } from "./chromium.mjs";

const simcpu = resolve(process.env.SIMCPU);
const folder = mkdtempSync(join(tmpdir(), "simcpu-browser-"));
let tab;

before(async () => (tab = await Tab.start(join(folder, "profile"))));
after(async () => {
  await tab?.close();
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});

/** A test of the page that `simcpu WORDS` writes, which must raise no problem in the browser. */
function page(name, words, view, body) {
  test(name, { timeout: 300_000 }, async () => {
    execFileSync(simcpu, [...words, "--html", "page.html"], { cwd: folder, stdio: "pipe" });
    await tab.open(join(folder, "page.html"), view);
    await body();
    assert.deepEqual(tab.problems, []);
  });
}

async function choose(text) {
  await tab.evaluate((text) => {
    [...document.querySelectorAll("[data-scene]")].find((button) => button.textContent.includes(text)).focus();
  }, text);
  await tab.press("Enter");
}

const position = async () => (await tab.texts("output"))[0].split(" / ").map(Number);

page("a reader chooses an outcome and steps through it", ["run", "sb.s", "--iters", "1e4"], {}, async () => {
  await choose("0:%o0=1 1:%o0=0");
  assert.match((await tab.texts(".scene h3")).join(), /^Under tso, iteration \d+ ends with 0:%o0=1 1:%o0=0\.$/);
  assert.deepEqual(await tab.texts(".edge.cycle"), []);

  await choose("0:%o0=0 1:%o0=0");
  assert.match((await tab.texts(".reason"))[0], /ran while its store to . \(line \d+\) was still in the buffer/);
  assert.equal((await tab.texts(".edge.cycle")).length, 4);
  assert.match((await tab.texts(".caption"))[0], /reads .=0 initial ▶ passes line/);

  await tab.evaluate(() => document.querySelector(".scene:not([hidden]) ol").focus());
  await tab.press("Home");
  assert.deepEqual([await position(), await tab.texts(".cell")], [[0, 6], ["x=0", "y=0"]]);
  const buffered = new Set();
  for (let step = 1; step <= 6; step++) {
    await tab.press("ArrowRight");
    assert.deepEqual(await position(), [step, 6]);
    (await tab.texts(".buffer .chip")).forEach((store) => buffered.add(store));
  }
  assert.deepEqual([...buffered].sort(), ["x=1", "y=1"]);
  assert.deepEqual([await tab.texts(".buffer .chip"), await tab.texts(".cell b")], [[], ["1", "1"]]);
  await tab.press("ArrowRight");
  await tab.press("ArrowLeft");
  assert.deepEqual([await position(), (await tab.texts(".buffer .chip")).length], [[5, 6], 1]);
});

const PHONE = { width: 375, height: 700, scheme: "dark" };

for (const words of [
  ["run", "dekker.s", "--mem", "sc,pso", "--iters", "1e4"],
  ["allowed", "iriw-paired+lls.s", "--mem", "tso,tree"],
  ["trace", "iriw.s", "--mem", "rmo,nsw,sc"],
  ["fence", "dekker.s", "--mem", "pso", "--iters", "1e3"],
  ["sweep", "sb.s", "--vary", "buffer.delay=0,20", "--vary", "buffer.depth=1,2", "--iters", "1e3"],
]) {
  page(`every execution of \`${words[0]}\` plays on a phone`, words, PHONE, async () => {
    const scenes = await tab.evaluate(() => document.querySelectorAll(".scene").length);
    assert.ok(scenes > 0);
    for (let index = 0; index < scenes; index++) {
      const shown = await tab.evaluate((id) => {
        document.querySelector(`[data-scene="${id}"]`)?.click();
        document.querySelectorAll(`#${id} .step`).forEach((step) => step.click());
        const { scrollWidth, clientWidth } = document.documentElement;
        return [[...document.querySelectorAll(".scene:not([hidden])")].map((it) => it.id), scrollWidth - clientWidth];
      }, `scene-${index}`);
      assert.deepEqual(shown, [[`scene-${index}`], 0], "one scene shows, and the page does not scroll sideways");
    }
  });
}

page("the theme follows the system until it is switched", ["allowed", "sb.s"], { scheme: "dark" }, async () => {
  const paper = () => tab.evaluate(() => getComputedStyle(document.body).backgroundColor);
  assert.notEqual(await paper(), "rgb(255, 255, 255)");
  await tab.evaluate(() => document.getElementById("theme").click());
  assert.equal(await paper(), "rgb(255, 255, 255)");
});

const MARKUP = `"><img src=x onerror=alert(1)>`;
writeFileSync(
  join(folder, `${MARKUP}.s`),
  `!@ exists x=1\n.data\nx: .word 0\n.text\nP0: mov 1, %l0\nst %l0, [x] ! </script><!--${MARKUP}\n`,
);

page("markup in a file's name and comments stays text", ["run", `${MARKUP}.s`, "--iters", "10"], {}, async () => {
  await tab.press("ArrowRight");
  assert.deepEqual(await tab.texts("h1 code"), [`${MARKUP}.s`]);
  assert.deepEqual(await tab.texts(".here i"), [`! </script><!--${MARKUP}`]);
  assert.equal(await tab.evaluate(() => document.images.length), 0);
});
