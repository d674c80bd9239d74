"use strict";
// Text only ever enters the page through textContent.
(() => {
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

  /** Scrolls `box` alone, never the page, so that `child` is in its middle. */
  function centre(box, child) {
    box.scrollTop = child.offsetTop - (box.clientHeight - child.offsetHeight) / 2;
  }

  /** The CSS transform that moves the rectangle `from` onto `to`. */
  function translation(from, to) {
    return `translate(${to.left - from.left}px, ${to.top - from.top}px)`;
  }

  /** Steps through one trace. Position 0 is before the first step. */
  class Player {
    constructor(trace) {
      this.trace = trace;
      this.states = JSON.parse(trace.querySelector("script").textContent);
      this.rows = all(".step", trace);
      this.buffers = all(".buffer", trace);
      this.cells = all(".cell", trace);
      this.initial = this.cells.map((cell) => cell.lastChild.textContent);
      this.processors = all(".processor", trace);
      this.slider = trace.querySelector("input");
      this.chips = new Map();
      for (const column of all("#source [data-cores]")) {
        for (const core of column.dataset.cores.split(" ")) {
          const frame = this.processors[core]?.lastChild;
          frame?.append(column.lastChild.cloneNode(true));
          frame?.classList.toggle("c", column.parentNode.matches(".c"));
        }
      }
      this.listen();
      // It opens on the fault or the hang, or else on the last reordering.
      const last = (selector) => this.rows.findLastIndex((row) => row.matches(selector)) + 1;
      this.draw(last(".fails") || last(".early"));
    }

    listen() {
      const on = (element, action) => element.addEventListener("click", action);
      this.rows.forEach((row, index) => on(row, () => this.go(index + 1)));
      for (const button of all("[data-move]", this.trace)) {
        on(button, () => this.go(this.position + Number(button.dataset.move)));
      }
      for (const node of all(".node", this.trace)) {
        const index = this.states.findIndex((state) => state.event === Number(node.dataset.event));
        on(node, () => index >= 0 && this.go(index + 1));
      }
      on(this.trace.querySelector(".play"), () => (this.timer ? this.pause() : this.play()));
      this.slider.addEventListener("input", () => this.go(Number(this.slider.value)));
    }

    play() {
      if (this.position === this.rows.length) this.draw(0);
      const advance = () => (this.position < this.rows.length ? this.draw(this.position + 1) : this.pause());
      this.timer = setInterval(advance, 1100);
      this.trace.querySelector(".play").textContent = "Pause";
    }

    pause() {
      this.timer = clearInterval(this.timer);
      this.trace.querySelector(".play").textContent = "Play";
    }

    go(position) {
      this.pause();
      this.draw(Math.max(0, Math.min(position, this.rows.length)));
    }

    draw(position) {
      const animates = position === this.position + 1 && !reducedMotion.matches;
      const state = this.states[position - 1] ?? { stores: [], memory: this.initial };
      this.position = this.slider.value = position;
      this.trace.querySelector("output").textContent = `${position} / ${this.rows.length}`;
      this.trace.classList.toggle("failed", this.rows[position - 1]?.matches(".fails") ?? false);
      this.drawRows();
      this.drawCores(state);
      this.drawStores(state, animates);
      this.cells.forEach((cell, index) => {
        cell.lastChild.textContent = state.memory[index];
        cell.classList.toggle("now", index === state.cell);
      });
      for (const node of all(".node", this.trace)) {
        node.classList.toggle("now", Number(node.dataset.event) === state.event);
      }
    }

    drawRows() {
      const row = this.rows[this.position - 1];
      this.rows.forEach((other, index) => {
        other.classList.toggle("now", other === row);
        other.classList.toggle("later", index >= this.position);
      });
      centre(this.rows[0].parentNode, row ?? this.rows[0]);
      const words = row ? row.querySelector(".action").cloneNode(true).childNodes : ["The start. ← and → step."];
      this.trace.querySelector(".caption").replaceChildren(...words);
    }

    drawCores(state) {
      const [frame, active] = [this.trace.querySelector(".scrolls"), this.processors[state.core ?? 0]];
      frame.scrollLeft = active.offsetLeft - (frame.clientWidth - active.offsetWidth) / 2;
      const past = this.states.slice(0, this.position);
      this.processors.forEach((processor, core) => {
        const line = past.findLast((other) => other.core === core && other.line !== null)?.line;
        const current = processor.querySelector(`[data-key="${line}"]`);
        processor.querySelector(".here")?.classList.remove("here");
        processor.classList.toggle("now", state.core === core && state.line !== null);
        current?.classList.add("here");
        if (current) centre(processor.lastChild, current);
        else processor.lastChild.scrollTop = 0;
      });
    }

    /** Draws the buffered stores. If it `animates`, a store moves from its line to its buffer, from buffer to buffer, and into memory. */
    drawStores(state, animates) {
      const timing = { duration: 450, easing: "ease-in-out" };
      const places = new Map([...this.chips].map(([event, chip]) => [event, chip.getBoundingClientRect()]));
      const drained = state.writes && this.chips.get(state.event);
      all(".chip", this.trace).forEach((chip) => chip.remove());
      this.chips.clear();
      for (const [buffer, event, text, isLate] of state.stores) {
        const chip = Object.assign(document.createElement("span"), { className: "chip", textContent: text });
        chip.classList.toggle("late", isLate);
        chip.classList.toggle("now", event === state.event);
        this.buffers[buffer].append(chip);
        this.chips.set(event, chip);
      }
      if (!animates) return;
      const line = this.processors[state.core]?.querySelector(".here")?.getBoundingClientRect();
      for (const [event, chip] of this.chips) {
        const from = places.get(event) ?? line;
        if (from) chip.animate({ transform: [translation(chip.getBoundingClientRect(), from), "none"] }, timing);
      }
      const cell = this.cells[state.cell];
      if (drained && cell) {
        drained.className = "chip ghost";
        cell.prepend(drained);
        const start = translation(drained.getBoundingClientRect(), places.get(state.event));
        drained.animate({ transform: [start, "none"] }, timing).onfinish = () => drained.remove();
      }
    }
  }

  const traces = all(".trace");
  const players = new Map();
  let player;

  function choose(id) {
    player?.pause();
    const trace = document.getElementById(id);
    traces.forEach((other) => (other.hidden = other !== trace));
    all("[data-trace]").forEach((button) => button.setAttribute("aria-pressed", button.dataset.trace === id));
    if (!players.has(id) && trace.querySelector(".player")) players.set(id, new Player(trace));
    player = players.get(id);
    player?.draw(player.position);
    return trace;
  }

  /** Scrolls the page, if need be, to show the player of `trace`, and its heading too if both fit. */
  function reveal(trace) {
    const margin = 16;
    const { top, bottom } = (trace.querySelector(".player") ?? trace).getBoundingClientRect();
    if (top >= 0 && bottom <= innerHeight) return;
    const heading = (document.querySelector(".tabs") ?? trace).getBoundingClientRect().top;
    const distance = Math.min(top - margin, Math.max(heading - margin, bottom + margin - innerHeight));
    scrollBy({ top: distance, behavior: reducedMotion.matches ? "auto" : "smooth" });
  }

  document.documentElement.classList.add("scripted");
  if (traces.length > 0) choose(document.getElementById("execution").dataset.initial);

  document.addEventListener("click", ({ target }) => {
    const button = target.closest("[data-trace]") ?? target.closest(".histogram tr")?.querySelector("[data-trace]");
    if (!button) return;
    reveal(choose(button.dataset.trace));
  });

  // A phone draws no scroll bar, so a box that is wider than the screen says so in words.
  const overflow = new ResizeObserver((entries) => {
    for (const { target } of entries) target.previousSibling.hidden = target.scrollWidth <= target.clientWidth + 1;
  });
  for (const box of all(".scrolls")) {
    const hint = { className: "sideways", textContent: "Scroll sideways for more →", hidden: true };
    box.before(Object.assign(document.createElement("p"), hint));
    overflow.observe(box);
  }

  document.addEventListener("keydown", (event) => {
    if (!player || event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
    const [back, on] = [player.position - 1, player.position + 1];
    const moves = { ArrowLeft: back, ArrowRight: on };
    // Elsewhere these keys scroll the page.
    if (event.target.closest(".trace")) {
      Object.assign(moves, { ArrowUp: back, ArrowDown: on, Home: 0, End: Infinity });
    }
    if (event.key in moves) {
      event.preventDefault();
      player.go(moves[event.key]);
    }
  });

  document.getElementById("theme").addEventListener("click", () => {
    const style = document.documentElement.style;
    const isDark = style.colorScheme ? style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    style.colorScheme = isDark ? "light" : "dark";
  });
})();
