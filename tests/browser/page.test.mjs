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
    [...document.querySelectorAll("[data-trace]")].find((button) => button.textContent.includes(text)).focus();
  }, text);
  await tab.press("Enter");
}

const position = async () => (await tab.texts("output"))[0].split(" / ").map(Number);

page("a reader chooses an outcome and steps through it", ["run", "sb.s", "--iters", "1e4"], {}, async () => {
  await choose("0:%o0=1 1:%o0=0");
  assert.match((await tab.texts(".trace h3")).join(), /^Under tso, iteration \d+ ends with 0:%o0=1 1:%o0=0\.$/);
  assert.deepEqual(await tab.texts(".edge.cycle"), []);

  await choose("0:%o0=0 1:%o0=0");
  assert.match((await tab.texts(".reason"))[0], /ran while its store to . \(line \d+\) was still in the buffer/);
  assert.equal((await tab.texts(".edge.cycle")).length, 4);
  assert.match((await tab.texts(".caption"))[0], /reads .=0 initial, (hit|miss) ▶ passes line/);

  await tab.evaluate(() => document.querySelector(".trace:not([hidden]) ol").focus());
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
    const traces = await tab.evaluate(() => document.querySelectorAll(".trace").length);
    assert.ok(traces > 0);
    for (let index = 0; index < traces; index++) {
      const shown = await tab.evaluate((id) => {
        document.querySelector(`[data-trace="${id}"]`)?.click();
        document.querySelectorAll(`#${id} .step`).forEach((step) => step.click());
        const { scrollWidth, clientWidth } = document.documentElement;
        return [[...document.querySelectorAll(".trace:not([hidden])")].map((it) => it.id), scrollWidth - clientWidth];
      }, `trace-${index}`);
      assert.deepEqual(shown, [[`trace-${index}`], 0], "one trace shows, and the page does not scroll sideways");
    }
  });
}

const LAPTOP = { width: 1200, height: 550 };
const DEKKER = ["run", "dekker.s", "--mem", "pso", "--iters", "1e3"];
const scrollTo = (selector, block) =>
  tab.evaluate((selector, block) => document.querySelector(selector).scrollIntoView({ block }), selector, block);

for (const [device, view] of Object.entries({ laptop: LAPTOP, phone: PHONE })) {
  page(`clicks at one position step through a whole execution on a ${device}`, DEKKER, view, async () => {
    await scrollTo(".trace:not([hidden]) .controls", "center");
    const [back, forward] = await tab.boxes("[data-move]");
    const [start, length] = await position();
    assert.ok(length > 9);
    for (let step = start; step > 0; step--) await tab.click(back);
    for (let step = 1; step <= length; step++) {
      await tab.click(forward);
      assert.deepEqual(await position(), [step, length]);
    }
  });

  page(`choosing an outcome shows its player on a ${device}`, DEKKER, { ...view, motion: "reduce" }, async () => {
    await scrollTo(".histogram .choice", "start");
    await tab.click((await tab.boxes(".histogram .choice"))[0]);
    assert.match((await tab.texts(".trace h3"))[0], /count=2/);
    const [{ top, bottom }] = await tab.boxes(".player");
    assert.ok(top >= 0 && bottom <= view.height, `the player spans ${top} to ${bottom}`);
  });
}

page("each step has its source line, and the late store is marked", ["trace", "sb.s"], {}, async () => {
  const statements = await tab.texts(".step .statement");
  assert.equal(statements.length, (await position())[1]);
  statements.forEach((statement) => assert.match(statement, /^\d+ (st %l0, \[.\]|ld \[.\], %o0)$/));
  const [early] = (await tab.texts(".step.early .statement"))[0].split(" ");
  assert.deepEqual(await tab.texts(".step mark"), Array(2).fill(`▷ passed by line ${early}`));
  assert.match((await tab.texts(".chip.late")).join(), /^.=1$/);
});

const DATA = ".data\nx: .word 0\ny: .word 0\n.text\n";
for (const [name, text, action, line] of [
  ["a fault", `${DATA}P0: ld [x], %o0\nudivx %o0, %o0, %o1\n`, /faults: division by zero/, /udivx/],
  ["a fault before any access", `${DATA}P0: udivx %g0, %g0, %o1\n`, /faults: division by zero/, /udivx/],
  ["a hang", `${DATA}P0: ld [x], %o0\nbrz %o0, P0\nnop\n`, /never finishes/, /ld|brz|nop/],
  ["a fault in the final function", `!@ final last\n${DATA}P0: ld [x], %o0\nretl\nnop\nlast: udivx %g0, %g0, %o1\n`, /final function ✗ faults/],
]) {
  writeFileSync(join(folder, `${name}.s`), text);
  page(`an execution ends at ${name}`, ["trace", `${name}.s`], {}, async () => {
    const [step, length] = await position();
    assert.equal(step, length);
    assert.match((await tab.texts(".caption"))[0], action);
    if (line) assert.match((await tab.texts(".processor.now .here"))[0], line);
  });
}

// Core 1 all but always divides by zero. The claim breaks only if it waits out core 0's long loop.
writeFileSync(
  join(folder, "rare.s"),
  `!@ forall 1:%o0=0\n${DATA}P0: mov 2000, %l0\nwait: deccc %l0\nbne wait\nnop\nmov 1, %l0\nst %l0, [x]\n` +
    "P1: ld [x], %o0\nudivx %o0, %o0, %o1\n",
);

page("a page opens on the failure that was seen", ["run", "rare.s", "--iters", "20"], {}, async () => {
  assert.match((await tab.texts(".histogram tr.bad")).join(), /1:%o0=1.*unseen/);
  assert.match((await tab.texts(".trace h3"))[0], /iteration 0 faults/);
});

page("a page of traces opens on one that fails", ["trace", "dekker.s", "--mem", "sc,tso"], {}, async () => {
  assert.deepEqual(await tab.texts('[aria-pressed="true"]'), ["tso"]);
});

const sweep = (...words) => ["sweep", "sb.s", "--iters", "1e3", ...words];

page("a sweep is drawn in order and to scale", sweep("--vary", "buffer.delay=100,0,50,25"), {}, async () => {
  assert.deepEqual(await tab.texts("figure:first-child .tick"), ["0", "25", "50", "100"]);
  const ticks = (await tab.boxes("figure:first-child .tick")).map(({ x }) => x);
  assert.deepEqual(ticks.map((x) => Math.round((100 * (x - ticks[0])) / (ticks[3] - ticks[0]))), [0, 25, 50, 100]);
});

page("a sweep's settings are those of its executions", sweep("--vary", "buffer.delay=1,100,10"), {}, async () => {
  assert.match((await tab.texts(".sweep svg"))[0], /log scale/);
  assert.match((await tab.texts("#execution .command"))[0], /buffer\.delay=100\b/);
  await tab.evaluate(() => (document.querySelector("#repeat details").open = true));
  assert.ok((await tab.texts(".settings div")).includes("buffer.delay100"));
});

const FLAT = sweep("--mem", "sc", "--vary", "buffer.delay=0,10,20", "--vary", "buffer.depth=4,2");

page("lines that coincide say so, and a rate of zero lies flat", FLAT, {}, async () => {
  assert.deepEqual(await tab.texts("figure:first-child .legend .series"), ["○ buffer.depth=2 and 4 (the lines coincide)"]);
  const [line] = await tab.boxes("figure:first-child g.series");
  assert.ok(line.bottom - line.top < 30, `the line is ${line.bottom - line.top} pixels high`);
});

page("a phone shows every model, and each rate has one spelling", ["run", "sb.s", "--mem", "all", "--iters", "3e3"], PHONE, async () => {
  const cells = await tab.boxes(".matrix td[data-model]");
  assert.equal(cells.length, 5 * 7);
  assert.ok(cells.every(({ left, right }) => left >= 0 && right <= PHONE.width));
  await tab.evaluate(() => document.querySelectorAll("#outcomes details").forEach((it) => (it.open = true)));
  const shares = await tab.texts(".histogram .number");
  for (const rate of await tab.texts(".matrix .possible")) assert.ok(rate === "unseen" || shares.includes(rate), rate);
});

page("a box that is wider than a phone says so", ["trace", "iriw.s", "--mem", "rmo"], PHONE, async () => {
  await tab.call("Page.captureScreenshot"); // Sizes are observed only when a frame is drawn.
  assert.equal((await tab.texts(".player .sideways")).length, 1);
  const cells = await tab.boxes(".cell");
  assert.deepEqual(cells.map(({ left, right }) => left >= 0 && right <= PHONE.width), [true, true], "memory is in view");
});

page("a cell with no execution does not look like a button", ["allowed", "iriw.s", "--mem", "all"], {}, async () => {
  const looks = await tab.evaluate(() => {
    const styles = [...document.querySelectorAll(".matrix td > :not(button, .tag)")].map((it) => getComputedStyle(it));
    return [...new Set(styles.map((it) => `${it.backgroundColor} ${it.borderTopStyle} ${it.cursor}`))];
  });
  assert.deepEqual(looks, ["rgba(0, 0, 0, 0) none auto"]);
});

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
