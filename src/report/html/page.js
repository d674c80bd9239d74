"use strict";
// Text only ever enters the page through textContent.
(() => {
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const stillness = matchMedia("(prefers-reduced-motion: reduce)");

  /** Scrolls `box` alone, never the page, so that `child` is in its middle. */
  function centre(box, child) {
    box.scrollTop = child.offsetTop - (box.clientHeight - child.offsetHeight) / 2;
  }

  function flight(from, to) {
    return `translate(${to.left - from.left}px, ${to.top - from.top}px)`;
  }

  /** Steps through one scene. Position 0 is before the first step. */
  class Player {
    constructor(scene) {
      this.scene = scene;
      this.states = JSON.parse(scene.querySelector("script").textContent);
      this.rows = all(".step", scene);
      this.buffers = all(".buffer", scene);
      this.cells = all(".cell", scene);
      this.initial = this.cells.map((cell) => cell.lastChild.textContent);
      this.processors = all(".processor", scene);
      this.slider = scene.querySelector("input");
      this.chips = new Map();
      all("#source .columns .listing").forEach((listing, core) => {
        this.processors[core].lastChild.append(listing.cloneNode(true));
      });
      this.listen();
      this.draw(this.rows.findLastIndex((row) => row.matches(".early")) + 1);
    }

    listen() {
      const on = (element, action) => element.addEventListener("click", action);
      this.rows.forEach((row, index) => on(row, () => this.go(index + 1)));
      for (const button of all("[data-move]", this.scene)) {
        on(button, () => this.go(this.position + Number(button.dataset.move)));
      }
      for (const node of all(".node", this.scene)) {
        const index = this.states.findIndex((state) => state.event === Number(node.dataset.event));
        on(node, () => index >= 0 && this.go(index + 1));
      }
      on(this.scene.querySelector(".play"), () => (this.timer ? this.pause() : this.play()));
      this.slider.addEventListener("input", () => this.go(Number(this.slider.value)));
    }

    play() {
      if (this.position === this.rows.length) this.draw(0);
      const advance = () => (this.position < this.rows.length ? this.draw(this.position + 1) : this.pause());
      this.timer = setInterval(advance, 1100);
      this.scene.querySelector(".play").textContent = "Pause";
    }

    pause() {
      this.timer = clearInterval(this.timer);
      this.scene.querySelector(".play").textContent = "Play";
    }

    go(position) {
      this.pause();
      this.draw(Math.max(0, Math.min(position, this.rows.length)));
    }

    draw(position) {
      const glides = position === this.position + 1 && !stillness.matches;
      const state = this.states[position - 1] ?? { stores: [], memory: this.initial };
      this.position = this.slider.value = position;
      this.scene.querySelector("output").textContent = `${position} / ${this.rows.length}`;
      this.drawRows();
      this.drawCores(state);
      this.drawStores(state, glides);
      this.cells.forEach((cell, index) => {
        cell.lastChild.textContent = state.memory[index];
        cell.classList.toggle("now", index === state.cell);
      });
      for (const node of all(".node", this.scene)) {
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
      const words = row ? row.querySelector(".deed").cloneNode(true).childNodes : ["The start. ← and → step."];
      this.scene.querySelector(".caption").replaceChildren(...words);
    }

    drawCores(state) {
      const [frame, active] = [this.scene.querySelector(".scrolls"), this.processors[state.core ?? 0]];
      frame.scrollLeft = active.offsetLeft - (frame.clientWidth - active.offsetWidth) / 2;
      const past = this.states.slice(0, this.position);
      this.processors.forEach((processor, core) => {
        const line = past.findLast((other) => other.core === core && other.line !== null)?.line;
        const current = processor.querySelector(`[data-line="${line}"]`);
        processor.querySelector(".here")?.classList.remove("here");
        processor.classList.toggle("now", state.core === core && state.line !== null);
        current?.classList.add("here");
        if (current) centre(processor.lastChild, current);
        else processor.lastChild.scrollTop = 0;
      });
    }

    /** A store glides from its line to its buffer, from buffer to buffer, and into memory. */
    drawStores(state, glides) {
      const timing = { duration: 450, easing: "ease-in-out" };
      const places = new Map([...this.chips].map(([event, chip]) => [event, chip.getBoundingClientRect()]));
      const drained = state.writes && this.chips.get(state.event);
      all(".chip", this.scene).forEach((chip) => chip.remove());
      this.chips.clear();
      for (const [buffer, event, text] of state.stores) {
        const chip = Object.assign(document.createElement("span"), { className: "chip", textContent: text });
        chip.classList.toggle("now", event === state.event);
        this.buffers[buffer].append(chip);
        this.chips.set(event, chip);
      }
      if (!glides) return;
      const line = this.processors[state.core].querySelector(".here")?.getBoundingClientRect();
      for (const [event, chip] of this.chips) {
        const from = places.get(event) ?? line;
        if (from) chip.animate({ transform: [flight(chip.getBoundingClientRect(), from), "none"] }, timing);
      }
      const cell = this.cells[state.cell];
      if (drained && cell) {
        drained.className = "chip ghost";
        cell.prepend(drained);
        const start = flight(drained.getBoundingClientRect(), places.get(state.event));
        drained.animate({ transform: [start, "none"] }, timing).onfinish = () => drained.remove();
      }
    }
  }

  const scenes = all(".scene");
  const players = new Map();
  let player;

  function choose(id) {
    player?.pause();
    const scene = document.getElementById(id);
    scenes.forEach((other) => (other.hidden = other !== scene));
    all("[data-scene]").forEach((button) => button.setAttribute("aria-pressed", button.dataset.scene === id));
    if (!players.has(id) && scene.querySelector(".player")) players.set(id, new Player(scene));
    player = players.get(id);
    player?.draw(player.position);
    return scene;
  }

  document.documentElement.classList.add("scripted");
  if (scenes.length > 0) choose(scenes[0].id);

  document.addEventListener("click", ({ target }) => {
    const button = target.closest("[data-scene]") ?? target.closest(".histogram tr")?.querySelector("[data-scene]");
    if (!button) return;
    const scene = choose(button.dataset.scene);
    if (scene.getBoundingClientRect().top > innerHeight * 0.7) {
      scene.scrollIntoView({ behavior: stillness.matches ? "auto" : "smooth" });
    }
  });

  document.addEventListener("keydown", (event) => {
    if (!player || event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
    const [back, on] = [player.position - 1, player.position + 1];
    const moves = { ArrowLeft: back, ArrowRight: on };
    // Elsewhere these keys scroll the page.
    if (event.target.closest(".scene")) {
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
