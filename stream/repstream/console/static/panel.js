// A part of a view that loads its own data, keeps it fresh, and shows its own failures.

import { fill, h } from "./dom.js";
import { failure, pager } from "./parts.js";
import { source } from "./source.js";

const PATIENCE = 4; // it rests this many times as long as a load took, to spare busy workers

let pressing = false;
addEventListener("pointerdown", () => (pressing = true));
for (const name of ["pointerup", "pointercancel", "blur"]) {
  addEventListener(name, () => (pressing = false));
}
// Drawing again would swallow a click, drop text that is about to be copied, or slip another
// rater under the pointer.
const wouldDisturb = (element) =>
  pressing || !getSelection().isCollapsed ||
  (matchMedia("(hover: hover)").matches && element.querySelector("a:hover, label:hover"));

/** `signal` ends it. Gives the element, with `reload()` and `redraw()`. */
export function panel({ load, draw, signal, everyMs, missing, wayOut }) {
  const problem = h("div", { class: "stack" });
  const loading = h("div", { class: "loading", role: "status", "aria-label": "Loading" });
  const body = h("div", { class: "stack" }, loading);
  const element = h("div", { class: "stack" }, problem, body);
  let data, drawn, timer, turn = 0;

  async function reload(unasked = false) {
    clearTimeout(timer);
    const mine = ++turn, began = performance.now();
    if (!(unasked && document.hidden)) {
      const outcome = await load().then((value) => ({ value }), (error) => ({ error }));
      if (mine !== turn || signal.aborted) return;
      if (outcome.error) fail(outcome.error);
      else if (!(unasked && data !== undefined && wouldDisturb(element))) show(outcome.value);
    }
    if (everyMs && source.live) {
      const rest = Math.min(30_000, PATIENCE * (performance.now() - began));
      timer = setTimeout(() => reload(true), Math.max(everyMs, rest));
    }
  }

  function show(value) {
    fill(problem);
    body.classList.remove("stale");
    const text = JSON.stringify(value);
    if (text === drawn) return;
    [data, drawn] = [value, text];
    element.redraw();
  }

  function fail(error) {
    if (error.status === 404 && missing) {
      [data, drawn] = [];
      fill(problem);
      return fill(body, missing(error));
    }
    loading.remove();
    body.classList.add("stale");
    if (problem.textContent.includes(error.message)) return;
    fill(problem, failure(error.message, [h("button", { onclick: () => reload() }, "Try again"), wayOut]));
  }

  element.reload = () => reload();
  element.redraw = () => data === undefined || fill(body, draw(data));
  signal.addEventListener("abort", () => clearTimeout(timer));
  reload();
  return element;
}

/** A panel whose `load(start)` gives a `total`. With `count` it adds a pager; `draw` also gets `go(start)`. */
export function paged({ load, draw, count, ...options }) {
  let start = 0;
  const go = (to) => {
    start = to;
    element.reload();
  };
  const element = panel({
    ...options,
    load: async () => {
      const page = await load(start);
      return start && start >= page.total ? load((start = 0)) : page; // the list has shrunk
    },
    draw: (page) => [draw(page, go), page.total > count && pager({ start, count, total: page.total }, go)],
  });
  element.restart = () => go(0);
  return element;
}
