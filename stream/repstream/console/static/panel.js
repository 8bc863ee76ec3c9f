// A part of a view that loads its own data, keeps it fresh, and shows its own failures.

import { place, remember } from "./address.js";
import { fill, h } from "./dom.js";
import { failure, pager } from "./parts.js";
import { source } from "./source.js";

const PATIENCE = 4; // it rests this many times as long as a load took, to spare busy workers

let pressing = false;
addEventListener("pointerdown", () => (pressing = true));
for (const name of ["pointerup", "pointercancel", "blur"]) {
  addEventListener(name, () => (pressing = false));
}
const isSelectedIn = (element) => !getSelection().isCollapsed && getSelection().containsNode(element, true);
// Drawing again would swallow a click, drop text that is about to be copied, or slip another
// rater under the pointer.
const wouldDisturb = (element) =>
  pressing || isSelectedIn(element) ||
  (matchMedia("(hover: hover)").matches && element.querySelector("a:hover, label:hover"));

/**
 * `signal` ends it. Gives the element, with `reload()` and `redraw()`.
 * A change in `vital(data)` is shown at once, whatever that disturbs. `also` is another
 * element that `draw` fills.
 */
export function panel({ load, draw, signal, everyMs, missing, wayOut, also, vital = () => null }) {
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
      else if (unasked && canWait(outcome.value)) body.classList.toggle("stale", isSelectedIn(element));
      else show(outcome.value);
    }
    if (everyMs && source.live) {
      const rest = Math.min(30_000, PATIENCE * (performance.now() - began));
      timer = setTimeout(() => reload(true), Math.max(everyMs, rest));
    }
  }

  const canWait = (value) => data !== undefined && !problem.firstChild && [element, also ?? element].some(wouldDisturb) && vital(value) === vital(data);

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

/** Where a list starts. With a `name` that is kept in the address, so that Back finds it. */
export function position(name) {
  let start = Math.max(0, parseInt(place().parameters[name]) || 0);
  return {
    get start() {
      return start;
    },
    set start(to) {
      start = to;
      if (name) remember({ [name]: to || null });
    },
  };
}

/** A panel whose `load(start)` gives a `total`. With `count` it adds a pager; `draw` also gets `go(start)`. */
export function paged({ load, draw, count, name, ...options }) {
  const at = position(name);
  const go = (to) => {
    at.start = to;
    element.reload();
  };
  const element = panel({
    ...options,
    load: async () => {
      const page = await load(at.start), shrunk = at.start > 0 && at.start >= page.total;
      return shrunk && !options.signal.aborted ? load((at.start = 0)) : page;
    },
    draw: (page) => [draw(page, go), page.total > count && pager({ start: at.start, count, total: page.total }, go)],
  });
  element.restart = () => go(0);
  return element;
}
