
// The report's replay: scenes (report/replay/scenes.py) in a player, with their legs and their spectrum.

const hopsOf = (leg) => (leg ? leg.nodes.slice(1).map((node, hop) => [leg.nodes[hop], node]) : []);

// The network after some of a scene's frames.
class Picture {
  constructor(scene) {
    this.scene = scene;
    this.position = -1;
    this.signalled = scene.frames.some((frame) => frame.protocol);
    this.lightpaths = new Map(scene.lightpaths.map((it) => [it.id, it]));
    this.hops = []; // Those of legs that are being made, or are being torn down.
    this.fibres = {};
    this.down = [];
  }

  advanceTo(position) {
    while (this.position < position) {
      const { hop, legs, switched, fibres, down } = this.scene.frames[++this.position];
      if (hop) this.signal(hop);
      if (legs) this.commit(legs);
      if (switched) this.switch(...switched);
      Object.assign(this.fibres, fibres);
      this.down = down ?? this.down;
      this.latest = hop?.lightpath ?? legs?.id ?? switched?.[0] ?? this.latest;
    }
  }

  signal({ does, lightpath, lsp, ends, backup }) {
    const here = this.hops.filter((it) => it.lightpath === lightpath && `${it.ends}` === `${ends}`);
    const own = here.find((it) => it.lsp === lsp);
    if (does === "ask" && !own) this.hops.push({ lightpath, lsp, ends, backup, state: "asked" });
    if (does === "hold" && own) own.state = "held";
    const dropped = does === "drop" && (own ?? here.find((it) => it.state === "old"));
    if (dropped) this.hops = this.hops.filter((it) => it !== dropped);
  }

  // The legs that were being made are now the lightpath's own. Those that they replace await their PathTears.
  commit(legs) {
    const old = this.lightpaths.get(legs.id) ?? {};
    this.settle(legs.id);
    for (const role of this.signalled ? ["working", "backup"] : []) {
      if ([legs.working, legs.backup].some((leg) => JSON.stringify(leg) === JSON.stringify(old[role]))) continue;
      this.hops.push(...hopsOf(old[role]).map((ends) => ({ lightpath: legs.id, ends, state: "old" })));
    }
    this.lightpaths.set(legs.id, legs);
  }

  switch(id, on_backup) {
    this.settle(id);
    if (this.lightpaths.has(id)) this.lightpaths.set(id, { ...this.lightpaths.get(id), on_backup });
  }

  settle(id) {
    this.hops = this.hops.filter((it) => it.lightpath !== id || it.state === "old");
  }
}

class Replay {
  constructor(root) {
    this.root = root;
    this.settings = JSON.parse(root.dataset.stage);
    this.stage = new Stage(this.settings);
    this.player = new Player(root, this.stage, () => this.part(".map"), (position) => this.show(position));
    const { player } = this;
    const on = (selector, type, handle) => this.part(selector).addEventListener(type, ({ target }) => handle(target));
    on(".scenes", "change", () => this.open());
    on(".speed", "change", ({ value }) => (player.speed = Number(value)));
    on(".back", "click", () => player.choose(player.line - 1));
    on(".forward", "click", () => player.choose(player.line + 1));
    on(".position", "input", ({ value }) => player.choose(Number(value)));
    on(".play", "click", () => {
      if (!player.playing || player.line < player.lines.length - 1) return;
      player.choose(0);
      player.play(true);
    });
    this.open();
  }

  part(selector) {
    return this.root.querySelector(selector);
  }

  async open() {
    const [option] = this.part(".scenes").selectedOptions;
    const bytes = Uint8Array.from(atob(option.dataset.scene), (letter) => letter.charCodeAt(0));
    const text = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    const scene = await new Response(text).json();
    if (!option.selected) return;
    this.picture = new Picture(scene);
    const names = new Set(scene.frames.flatMap((frame) => frame.about ?? []));
    this.part(".only").replaceChildren(new Option("Every lightpath", ""), ...[...names].map((it) => new Option(it, it)));
    this.player.load(scene.frames);
    const sent = scene.frames.filter((frame) => frame.protocol).length.toLocaleString("en");
    const later = scene.later ? `; ${scene.later.toLocaleString("en")} later events are left out` : "";
    this.part(".count").textContent = (this.picture.signalled ? `Messages: ${sent}` : "No messages") + later;
    this.root.dataset.origin = option.value;
  }

  show(position) {
    if (!this.picture) return;
    if (position < this.picture.position) this.picture = new Picture(this.picture.scene);
    this.picture.advanceTo(position);
    Object.assign(this.part(".position"), { max: this.player.lines.length - 1, value: this.player.line });
    this.drawLegs();
    this.drawSpectrum();
  }

  // A chosen lightpath is drawn alone. Otherwise all but the one that was last heard of are faint.
  drawLegs() {
    const { lightpaths, hops, down } = this.picture;
    const only = this.part(".only").value;
    const latest = only || this.picture.latest;
    const { stage } = this;
    const stroke = (id, style, ends, aside, title = id) => {
      const faint = latest === undefined || id === latest ? "" : " faint";
      const attributes = { class: `hop ${style}${faint}`, d: stage.path(...ends, aside), "data-lightpath": id };
      const named = ends.map((node) => stage.names[node]).join(" → ");
      return element("path", attributes, element("title", {}, `${title}: ${named}`));
    };
    let marks = [];
    for (const it of lightpaths.values()) {
      for (const role of ["backup", "working"]) {
        const style = `${role} ${(role === "backup") === Boolean(it.on_backup) ? "carrying" : "standby"}`;
        marks.push(...hopsOf(it[role]).map((ends) => stroke(it.id, style, ends, 0, `${it.id}, ${it[role].block}`)));
      }
    }
    for (const { lightpath, ends, state, backup } of hops) {
      const old = state === "old";
      marks.push(stroke(lightpath, old ? state : `${state}${backup ? " protecting" : ""}`, ends, old ? -7 : 7));
    }
    if (only) marks = marks.filter((it) => it.dataset.lightpath === only);
    marks.sort((a, b) => b.classList.contains("faint") - a.classList.contains("faint"));
    for (const [a, b] of down.map((link) => stage.links[link])) {
      const title = element("title", {}, `${stage.names[a]} – ${stage.names[b]} is cut`);
      marks.push(element("path", { class: "down", d: stage.path(a, b) }, title));
    }
    this.part(".legs").replaceChildren(...marks);
  }

  drawSpectrum() {
    const { columns, up } = this.settings;
    ["working", "backup"].forEach((use, which) => {
      const runs = Object.entries(this.picture.fibres).flatMap(([fibre, masks]) => {
        const bits = [...BigInt(`0x${masks[which]}`).toString(2)].reverse().join("");
        return [...bits.matchAll(/1+/g)].map((run) => `M${columns[fibre]} ${run.index / up}v${run[0].length / up}`);
      });
      this.part(`.cells.${use}`).setAttribute("d", runs.join(""));
    });
  }
}

for (const root of document.querySelectorAll("[data-stage]")) new Replay(root);
