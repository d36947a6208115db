"use strict";

// Plays frames (report/replay/frames.py) on a map. The report and the dashboard share it.
// Every name is set as text, and never as markup.

function element(tag, attributes = {}, ...children) {
  const svg = ["g", "path", "circle", "text", "title"].includes(tag);
  const made = svg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// The geometry of a map: its places, and the curve between any two.
class Stage {
  constructor({ names, places, links, hop_time }) {
    Object.assign(this, { names, places, links, hopTime: hop_time, nodes: names.length - 3 });
    this.controls = new Map(links.flatMap(([a, b, control]) => [[`${a} ${b}`, control], [`${b} ${a}`, control]]));
  }

  // Its start, control point and end. `aside` moves it to its own right, so that several can be told apart.
  curve(a, b, aside = 0) {
    const [from, to] = [this.places[a], this.places[b] ?? this.places[a]];
    const control = this.controls.get(`${a} ${b}`) ?? [(from[0] + to[0]) / 2, (from[1] + to[1]) / 2];
    const scale = aside / (Math.hypot(to[0] - from[0], to[1] - from[1]) || 1);
    return [from, control, to].map(([x, y]) => [x - (to[1] - from[1]) * scale, y + (to[0] - from[0]) * scale]);
  }

  path(a, b, aside) {
    const [from, control, to] = this.curve(a, b, aside);
    return `M${from}Q${control} ${to}`;
  }

  along(a, b, t) {
    const [from, control, to] = this.curve(a, b);
    return [0, 1].map((axis) => (1 - t) ** 2 * from[axis] + 2 * t * (1 - t) * control[axis] + t * t * to[axis]);
  }
}

// The list of frames, the messages in flight, and the objects of the chosen one.
// Its clock counts beats. A message flies for one beat, and no silence lasts longer.
class Player {
  static BEAT = 500; // Milliseconds, at normal speed.

  // `map` gives the SVG to draw on. `onMove` is told the position of the latest frame that has happened.
  constructor(root, stage, map, onMove = () => {}) {
    Object.assign(this, { root, stage, map, onMove, layer: element("g"), playing: false, speed: 1 });
    [this.log, this.objects] = [".log", ".objects"].map((selector) => root.querySelector(selector));
    this.load([]);
    root.querySelector(".filters").addEventListener("change", () => this.load(this.frames, this.position));
    root.querySelector(".play").addEventListener("click", () => this.play(!this.playing));
    // A message in flight is drawn anew all the time, so a whole click would never land on it.
    for (const [target, type] of [[this.log, "click"], [this.layer, "pointerdown"]]) {
      target.addEventListener(type, (event) => {
        const line = event.target.closest("[data-line]");
        if (line) this.choose(Number(line.dataset.line));
      });
    }
  }

  load(frames, position = 0) {
    this.frames = [];
    this.lines = []; // The frames that pass the filters, each with its position and beat.
    this.log.replaceChildren();
    this.append(frames);
    this.line = null;
    this.choose(Math.max(0, this.lines.findLastIndex((it) => it.position <= position)));
  }

  append(frames) {
    const hidden = [...this.root.querySelectorAll(".filters input:not(:checked)")].map((it) => it.value);
    const only = this.root.querySelector(".only")?.value;
    for (const frame of frames) {
      const position = this.frames.push(frame) - 1;
      if (hidden.includes(frame.protocol)) continue;
      if (only && (frame.protocol || frame.about) && !frame.about?.includes(only)) continue;
      const last = this.lines.at(-1);
      const gap = last ? Math.min(1, (frame.time - last.frame.time) / this.stage.hopTime) : 0;
      const beat = last ? last.beat + (last.frame.protocol ? gap : 1) : 0; // A decision has a beat to itself.
      const ends = frame.ends?.map((place) => this.stage.names[place]).join(" → ") ?? "";
      const parts = [["time", frame.time.toFixed(4)], ["i", ""], ["b", frame.text], ["span", ends]];
      const kind = frame.protocol ? "sent" : "decided";
      const item = element("li", { class: `${kind} ${frame.style}`, "data-line": this.lines.length });
      item.append(...parts.map(([tag, text]) => element(tag, {}, text)));
      this.log.append(item);
      this.lines.push({ frame, position, beat, item, ends });
    }
  }

  // Stop at one line, with its message half way.
  choose(line) {
    this.play(false);
    line = Math.max(0, Math.min(line, this.lines.length - 1));
    this.beat = (this.lines[line]?.beat ?? 0) + 0.5;
    this.moveTo(line);
    this.draw();
  }

  play(playing) {
    this.playing = playing;
    this.root.querySelector(".play").textContent = playing ? "Pause" : "Play";
    cancelAnimationFrame(this.request);
    let before;
    const tick = (now) => {
      this.advance((Math.min(200, now - (before ?? now)) * this.speed) / Player.BEAT);
      before = now;
      if (this.playing) this.request = requestAnimationFrame(tick);
    };
    if (playing) this.request = requestAnimationFrame(tick);
  }

  get end() {
    return (this.lines.at(-1)?.beat ?? 0) + 1;
  }

  advance(beats) {
    this.beat = Math.min(this.beat + beats, this.end);
    let line = this.line;
    while (this.lines[line + 1]?.beat <= this.beat) line++;
    this.moveTo(line);
    this.draw();
    if (this.beat === this.end) this.ended();
  }

  ended() {
    this.play(false);
  }

  moveTo(line) {
    if (line === this.line) return;
    this.line = line;
    // What the filters hide still happens: before the next line that they let through, or with the last.
    this.position = line >= this.lines.length - 1 ? this.frames.length - 1 : this.lines[line].position;
    this.log.querySelector(".now")?.classList.remove("now");
    const { item, frame, ends } = this.lines[line] ?? {};
    item?.classList.add("now");
    if (item) this.log.scrollTop = item.offsetTop - this.log.clientHeight / 2;
    const rows = (frame?.rows ?? []).flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]);
    const title = element("h3", {}, frame?.text ?? "", " ", element("span", {}, ends ?? ""));
    this.objects.replaceChildren(title, element("dl", {}, ...rows));
    this.onMove(this.position, this);
  }

  draw() {
    const marks = [];
    for (let line = this.line; this.lines[line]?.beat > this.beat - 1 && marks.length < 300; line--) {
      const { frame, beat } = this.lines[line];
      if (frame.ends) marks.unshift(this.flight(frame, line, this.beat - beat));
    }
    this.layer.replaceChildren(...marks);
    if (!this.layer.isConnected) this.map()?.append(this.layer);
  }

  flight({ ends: [a, b], style, text }, line, share) {
    const { stage } = this;
    const now = line === this.line && !this.playing;
    const group = element("g", { class: `flight ${style}${now ? " now" : ""}`, "data-line": line });
    const [cx, cy] = stage.along(a, b, share);
    for (const place of [a, b].filter((it) => it >= stage.nodes && stage.places[it])) {
      const [x, y] = stage.places[place];
      group.append(element("text", { x, y }, stage.names[place]));
    }
    if (!stage.places[b]) group.append(element("circle", { class: "wave", cx, cy, r: 8 + 40 * share }));
    else if (!stage.controls.has(`${a} ${b}`)) group.append(element("path", { d: stage.path(a, b) }));
    group.append(element("circle", { class: "dot", cx, cy, r: now ? 7 : 5 }, element("title", {}, text)));
    if (now) group.append(element("text", { x: cx, y: cy - 16 }, text));
    return group;
  }
}
