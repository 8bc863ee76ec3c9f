// Histos: the chains of ratings from a chosen viewer to the seller, as a graph.

import { remember } from "./address.js";
import { fill, h, svg } from "./dom.js";
import { panel } from "./panel.js";
import { card, empty, field, id } from "./parts.js";
import { source } from "./source.js";
import { clipped, escaped, short, whole } from "./words.js";

const NODE_WIDTH = 104, NODE_HEIGHT = 40, COLUMN = 240, ROW = 52, LETTERS = 13;

export function paths(seller, viewer, signal) {
  const result = h("div", {}, empty("Name a user to see how this seller looks from their side."));
  const input = h("input", { value: viewer, required: true, maxlength: 256, autocapitalize: "off", spellcheck: "false" });
  const follow = (from) => fill(result, panel({
    signal,
    load: () => source.paths(seller, from),
    draw: (seen) => drawn(seen, from),
  }));
  const onsubmit = (event) => {
    event.preventDefault();
    remember({ viewer: input.value });
    follow(input.value);
  };
  if (viewer) follow(viewer);
  return card("Paths from a viewer", "Histos follows the shortest chains of ratings from one user to this seller.",
    h("form", { class: "filters", onsubmit }, field("Viewer", input, "grow"), h("button", {}, "Show paths")),
    result);
}

function drawn({ histos, histos_paths: steps }, viewer) {
  if (!steps.length) {
    return empty("No short chain leads here from ", id(viewer), `, who so sees the Sporas score, ${whole(histos)}.`);
  }
  return [
    h("p", {}, id(viewer), " sees ", h("strong", {}, whole(histos)), " out of 3,000."),
    h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": "The paths" }, graph(steps, viewer)),
    h("ul", { class: "unseen" }, steps.map((step) =>
      h("li", {}, id(step.rater), " rated ", id(step.ratee), ` ${short(step.value)}`))),
  ];
}

function graph(steps, viewer) {
  const nodes = new Map([[viewer, { name: viewer, level: 0 }]]);
  for (const { ratee, level, score } of steps) nodes.set(ratee, { name: ratee, level, score });
  const columns = [...Map.groupBy(nodes.values(), (node) => node.level).values()];
  const height = ROW * Math.max(...columns.map((column) => column.length));
  const width = COLUMN * (columns.length - 1) + NODE_WIDTH + 2;
  for (const column of columns) {
    column.forEach((node, at) => {
      Object.assign(node, { x: 1 + COLUMN * node.level, y: (height * (at + 0.5)) / column.length });
    });
  }
  const arrow = (step) => edge(nodes.get(step.rater), nodes.get(step.ratee), step.value);
  return svg("svg", { class: "paths", width, height, "aria-hidden": "true" },
    steps.map(arrow),
    [...nodes.values()].map((node) => box(node, node.level % (columns.length - 1) === 0)));
}

function edge(from, to, value) {
  const start = from.x + NODE_WIDTH, middle = (start + to.x) / 2;
  // The value sits toward the end where the curves lie further apart.
  const t = from.level ? 0.28 : 0.72, bend = t * t * (3 - 2 * t);
  const spot = { x: start + (to.x - start) * (1.5 * t * (1 - t) + t ** 3), y: from.y + (to.y - from.y) * bend + 4 };
  return svg("g", { class: "soft" },
    svg("path", { class: "edge", d: `M${start} ${from.y}C${middle} ${from.y} ${middle} ${to.y} ${to.x - 6} ${to.y}` }),
    svg("path", { class: "dot", d: `M${to.x} ${to.y}l-7 -4v8z` }),
    svg("text", { class: "value", ...spot, "text-anchor": "middle" }, short(value)));
}

function box({ name, score, x, y }, atEnd) {
  const centred = { x: NODE_WIDTH / 2, "text-anchor": "middle" };
  return svg("g", { class: `node ${atEnd ? "end" : ""}`, transform: `translate(${x} ${y - NODE_HEIGHT / 2})` },
    svg("title", {}, escaped(name)),
    svg("rect", { width: NODE_WIDTH, height: NODE_HEIGHT, rx: 8 }),
    svg("svg", { width: NODE_WIDTH, height: NODE_HEIGHT }, // clips wide letters
      svg("text", { class: "name", y: 17, ...centred }, clipped(name, LETTERS)),
      svg("text", { y: 32, ...centred }, score === undefined ? "viewer" : whole(score))));
}
