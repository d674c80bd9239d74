// Drives one tab of headless Chromium through the DevTools protocol, over a pipe.

import { spawn, spawnSync } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { pathToFileURL } from "node:url";

const FLAGS = [
  "--headless",
  "--remote-debugging-pipe",
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  // Chromium will not start as root with its sandbox on.
  ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
];

function browser() {
  const names = process.env.CHROMIUM ? [process.env.CHROMIUM] : ["chromium", "chromium-browser", "google-chrome"];
  const found = names.find((name) => spawnSync(name, ["--version"]).status === 0);
  if (!found) throw new Error(`cannot run ${names.join(" or ")}; install Chromium, or set CHROMIUM`);
  return found;
}

export class Tab extends EventEmitter {
  /** Console errors and warnings, exceptions, dialogs and requests since the page was opened. */
  problems = [];
  #calls = new Map();
  #nextCall = 1;

  static async start(profile) {
    const tab = new Tab(profile);
    const { targetId } = await tab.call("Target.createTarget", { url: "about:blank" });
    tab.sessionId = (await tab.call("Target.attachToTarget", { targetId, flatten: true })).sessionId;
    for (const domain of ["Page", "Runtime", "Log", "Network"]) await tab.call(`${domain}.enable`);
    return tab;
  }

  constructor(profile) {
    super();
    const stdio = ["ignore", "ignore", "ignore", "pipe", "pipe"];
    this.process = spawn(browser(), [...FLAGS, `--user-data-dir=${profile}`], { stdio });
    this.exited = once(this.process, "exit");
    this.exited.then(() => this.#calls.forEach(({ reject }) => reject(new Error("Chromium exited"))));
    let unread = "";
    this.process.stdio[4].setEncoding("utf8").on("data", (data) => {
      const messages = (unread + data).split("\0");
      unread = messages.pop();
      messages.forEach((message) => this.#receive(JSON.parse(message)));
    });
    this.on("Runtime.exceptionThrown", ({ exceptionDetails: it }) => this.problems.push(it.exception?.description));
    this.on("Runtime.consoleAPICalled", ({ args }) => this.problems.push(args[0]?.value));
    this.on("Log.entryAdded", ({ entry }) => /error|warning/.test(entry.level) && this.problems.push(entry.text));
    this.on("Network.requestWillBeSent", ({ request: { url } }) => {
      if (url !== this.url && !url.startsWith("data:")) this.problems.push(`a request for ${url}`);
    });
    this.on("Page.javascriptDialogOpening", ({ message }) => {
      this.problems.push(`a dialog: ${message}`);
      this.call("Page.handleJavaScriptDialog", { accept: false });
    });
  }

  #receive({ id, result, error, method, params }) {
    if (method) return this.emit(method, params);
    const { resolve, reject } = this.#calls.get(id);
    this.#calls.delete(id);
    return error ? reject(new Error(error.message)) : resolve(result);
  }

  call(method, params = {}) {
    const id = this.#nextCall++;
    this.process.stdio[3].write(`${JSON.stringify({ id, method, params, sessionId: this.sessionId })}\0`);
    return new Promise((resolve, reject) => this.#calls.set(id, { resolve, reject }));
  }

  async open(path, { width = 1200, height = 900, scheme = "light", motion = "no-preference" } = {}) {
    [this.url, this.problems] = [pathToFileURL(path).href, []];
    await this.call("Emulation.setDeviceMetricsOverride", { width, height, deviceScaleFactor: 1, mobile: false });
    const features = [
      { name: "prefers-color-scheme", value: scheme },
      { name: "prefers-reduced-motion", value: motion },
    ];
    await this.call("Emulation.setEmulatedMedia", { features });
    await Promise.all([once(this, "Page.loadEventFired"), this.call("Page.navigate", { url: this.url })]);
  }

  /** The result of `code(...values)`, run in the page. */
  async evaluate(code, ...values) {
    const expression = `(${code})(...${JSON.stringify(values)})`;
    const { result, exceptionDetails } = await this.call("Runtime.evaluate", { expression, returnByValue: true });
    if (exceptionDetails) throw new Error(exceptionDetails.exception.description);
    return result.value;
  }

  /** The text of each visible element that matches. */
  texts(selector) {
    return this.evaluate((selector) => {
      const visible = [...document.querySelectorAll(selector)].filter((element) => element.checkVisibility());
      return visible.map((element) => element.textContent.trim());
    }, selector);
  }

  async press(key) {
    const text = key === "Enter" ? "\r" : undefined;
    await this.call("Input.dispatchKeyEvent", { type: "keyDown", key, text });
    await this.call("Input.dispatchKeyEvent", { type: "keyUp", key });
  }

  /** Clicks with the mouse, at a position in the window. */
  async click({ x, y }) {
    for (const type of ["mousePressed", "mouseReleased"]) {
      await this.call("Input.dispatchMouseEvent", { type, x, y, button: "left", clickCount: 1 });
    }
  }

  /** Where each visible element that matches is in the window. `x` and `y` are its middle. */
  boxes(selector) {
    return this.evaluate((selector) => {
      const visible = [...document.querySelectorAll(selector)].filter((element) => element.checkVisibility());
      return visible.map((element) => {
        const { left, right, top, bottom } = element.getBoundingClientRect();
        return { left, right, top, bottom, x: (left + right) / 2, y: (top + bottom) / 2 };
      });
    }, selector);
  }

  async close() {
    this.sessionId = undefined;
    await Promise.allSettled([this.call("Browser.close"), this.exited]);
  }
}
