
// The server draws and escapes every region. This script puts them in place and sends the actions.
const settings = document.querySelector('meta[name="token"]');
const token = { [settings.dataset.header]: settings.content };
const byId = (id) => document.getElementById(id);
const shown = new Map(); // Each region's HTML. One that is unchanged keeps its focus and selection.
let lightpath = "";
let plan = ""; // The name of the plan that this page shows.
let nextEnd = "source";
let requests = 0;
let pressing = false;
let heard = { feed: "", count: 0 }; // How much of which feed the player has.
let player;

// Follows the feed, and hurries when it falls behind. While it is paused, it takes nothing new.
class LivePlayer extends Player {
  static KEPT = 600;

  take(frames) {
    if (!this.playing || !frames.length) return;
    const [from, empty] = [Math.max(0, this.frames.length - LivePlayer.KEPT / 2), !this.lines.length];
    if (this.frames.length > LivePlayer.KEPT) this.load(this.frames.slice(from), this.position - from);
    this.append(frames);
    if (empty) this.line = null;
    this.moveTo(this.line ?? 0);
    this.speed = Math.max(1.5, (this.end - this.beat) / 5);
  }

  load(frames, position) {
    const playing = this.playing;
    super.load(frames, position);
    this.play(playing);
  }

  ended() {}
}

function follow({ name, count, stage, frames, note }) {
  if (stage) {
    player ??= new LivePlayer(byId("player"), new Stage(stage), () => document.querySelector("#map svg"));
    player.stage = new Stage(stage);
    player.load([]);
    player.play(true);
  }
  heard = { feed: name, count };
  byId("feed-note").textContent = note;
  player.take(frames);
  player.draw();
}

async function refresh() {
  const request = ++requests;
  const query = new URLSearchParams({ lightpath, plan, search: byId("search").value, ...heard });
  try {
    const response = await fetch(`view?${query}`, { headers: token });
    if (response.status === 403) return location.reload(); // The dashboard has restarted, with a new token.
    const view = await response.json();
    // Replacing an element under a pressed pointer would lose the click.
    if (request === requests && !pressing) show(view);
  } catch {
    put("verdict", '<p class="verdict bad">The dashboard does not answer</p>');
    byId("live").classList.add("stale");
  }
}

function show({ live, regions, feed }) {
  const focused = document.activeElement.closest("[data-lightpath]")?.dataset.lightpath;
  for (const [id, html] of Object.entries(regions)) put(id, html);
  byId("waiting").hidden = live;
  byId("live").hidden = !live;
  byId("live").classList.remove("stale");
  for (const row of document.querySelectorAll("[data-lightpath]")) {
    if (row.dataset.lightpath === focused) row.querySelector("button").focus({ preventScroll: true });
  }
  markLink();
  if (feed) follow(feed);
}

function put(id, html) {
  if (shown.get(id) !== html) byId(id).innerHTML = html;
  shown.set(id, html);
}

function markLink() {
  byId("cut").textContent = byId("link").value.startsWith("node") ? "Fail" : "Cut";
  for (const handle of document.querySelectorAll(".handle")) {
    handle.classList.toggle("chosen", handle.dataset.link === byId("link").value);
  }
}

function tell(text, style) {
  Object.assign(byId("result"), { textContent: text, className: style });
}

async function act(button, action) {
  button.disabled = true;
  tell(`${button.textContent}…`, "");
  try {
    const headers = { ...token, "Content-Type": "application/json" };
    const result = await (await fetch("actions", { method: "POST", headers, body: JSON.stringify(action) })).json();
    lightpath = result.lightpath ?? lightpath;
    if (action.action === "consolidate") plan = result.plan ?? "";
    await refresh();
    tell(result.text, result.ok ? "done" : "refused");
  } catch {
    tell("The dashboard did not answer; this may or may not have been done.", "refused");
  }
  button.disabled = false;
}

function setLink(button, up) {
  act(button, { action: "link", ...byId("link").selectedOptions[0].dataset, up });
}

function choose(id) {
  lightpath = id;
  refresh();
}

// What a click does, by the nearest element that a selector matches.
const clicks = {
  "#cut": (button) => setLink(button, false),
  "#repair": (button) => setLink(button, true),
  "#consolidate": (button) => act(button, { action: "consolidate" }),
  "#apply": (button) => act(button, { action: "apply", plan: button.dataset.plan }),
  "#discard": () => {
    plan = "";
    refresh();
  },
  "#release": (button) => act(button, { action: "release", lightpath }),
  "#close": () => choose(""),
  "[data-lightpath]": ({ dataset }) => choose(dataset.lightpath === lightpath ? "" : dataset.lightpath),
  ".handle": ({ dataset }) => {
    byId("link").value = dataset.link;
    markLink();
  },
  ".node": (node) => {
    byId(nextEnd).value = node.textContent;
    nextEnd = nextEnd === "source" ? "target" : "source";
  },
};
document.addEventListener("click", (event) => {
  for (const [selector, handle] of Object.entries(clicks)) {
    const element = event.target.closest(selector);
    if (element) return handle(element);
  }
});
byId("add").addEventListener("submit", (event) => {
  event.preventDefault();
  const [source, target, protection] = ["source", "target", "protection"].map((id) => byId(id).value);
  const gbps = byId("gbps")?.valueAsNumber; // Only the flexible grid has the field.
  act(event.target.querySelector("button"), { action: "add", source, target, protection, gbps });
});
byId("link").addEventListener("change", markLink);
byId("search").addEventListener("input", refresh);
document.addEventListener("pointerdown", (event) => {
  pressing = event.button === 0 && !event.target.closest("select");
});
for (const type of ["pointerup", "pointercancel", "pointermove"]) {
  document.addEventListener(type, (event) => (pressing &&= event.buttons > 0));
}

// A page that nobody sees asks for nothing, and then the dashboard leaves the network alone.
(async function poll() {
  if (!document.hidden) await refresh();
  setTimeout(poll, 1000 * settings.dataset.period);
})();
