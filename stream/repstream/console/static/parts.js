// The pieces that views are made of.

import { link } from "./address.js";
import { h } from "./dom.js";
import { source } from "./source.js";
import { NOTHING, UNSEEN, escape, escaped, score, whole } from "./words.js";

const TYPING_PAUSE_MS = 200;

/** Text that a user chose. It cannot turn what stands around it, and nothing in it is unseen. */
export const id = (text) =>
  h("bdi", {}, text.split(UNSEEN).map((part, at) => (at % 2 ? h("span", { class: "escape" }, escape(part)) : part)));

/** `key` tells apart the places where one id shows. */
const linkTo = (view) => (name, key = "") =>
  h("a", { href: link(view, { id: name }), "data-key": `${view} ${key} ${name}` }, id(name));
export const sellerLink = linkTo("seller"), raterLink = linkTo("rater");

export const ratingLink = (name) =>
  source.live ? h("a", { href: link("reviews", { search: name }), "data-key": `rating ${name}` }, id(name)) : id(name);

export const author = ({ by, signed_in: signedIn }) =>
  by ? [id(by), signedIn ? " (signed in)" : by !== "automod" && " (name as typed)"] : "no name given";

/** Calls `typed` after a pause. */
export function searchBox(value, placeholder, signal, typed) {
  let pause;
  const oninput = () => {
    clearTimeout(pause);
    pause = setTimeout(() => signal.aborted || typed(), TYPING_PAUSE_MS);
  };
  return h("input", {
    id: "search", type: "search", value, maxlength: 256, oninput, placeholder,
    autocomplete: "off", autocapitalize: "off", spellcheck: "false",
  });
}

export const card = (title, note, ...body) =>
  h("section", { class: "card", "aria-label": title },
    h("header", {}, h("h2", {}, title), note && h("p", {}, note)),
    body);

export const tile = (name, figure, ...note) =>
  h("div", { class: "tile" },
    h("dt", {}, name), h("dd", { class: "figure" }, figure), h("dd", { class: "note" }, note));

export const empty = (...text) => h("p", { class: "empty" }, text);
export const pill = (text, tone = "") => h("span", { class: `pill ${tone}` }, text);
export const field = (name, control, extra = "") =>
  h("label", { class: `field ${extra}` }, h("span", {}, name), control);

export const failure = (message, action) =>
  h("div", { class: "callout error", role: "alert" },
    h("p", {}, h("strong", {}, "Something is wrong: "), escaped(message)), action);

export function choice(options, chosen, onchange) {
  const each = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  return h("select", { onchange: (event) => onchange(event.target.value) }, options.map(each));
}

export function meter(share, tone = "") {
  const filled = h("span");
  filled.style.width = `${100 * Math.max(0, Math.min(1, share))}%`;
  return h("span", { class: `meter ${tone}`, "aria-hidden": "true" }, filled);
}

export const metered = (value, tone) =>
  value === null ? NOTHING : h("span", { class: "metered" }, score(value), meter(value, tone));

/** Rows of `[name, count, tone]`. */
export function bars(rows) {
  const most = Math.max(1, ...rows.map(([, count]) => count));
  return h("div", { class: "bars" }, rows.map(([name, count, tone]) => [
    h("span", {}, name), meter(count / most, tone), h("span", { class: "number" }, whole(count)),
  ]));
}

/** A column has a `title` and a `cell(row, at)`, and may have a `kind` and be `sorted`. */
export function table(columns, rows, classOf = () => null) {
  const head = (column) =>
    h("th", { scope: "col", class: column.kind, "aria-sort": column.sorted }, column.title);
  const line = (row, at) =>
    h("tr", { class: classOf(row) },
      columns.map((column) => h("td", { class: column.kind }, column.cell(row, at))));
  return h("div", { class: "scroll" },
    h("table", {}, h("thead", {}, h("tr", {}, columns.map(head))), h("tbody", {}, rows.map(line))));
}

export function pager({ start, count, total, last = Infinity }, go) {
  const step = (text, to, possible) =>
    h("button", { "data-key": text, disabled: !possible, onclick: () => go(to) }, text);
  const end = Math.min(total, start + count);
  return h("div", { class: "row apart" },
    h("span", { class: "soft" }, `${whole(start + 1)}–${whole(end)} of ${whole(total)}`),
    total > count && h("div", { class: "row" },
      step("Previous", Math.max(0, start - count), start > 0),
      step("Next", end, end < total && end <= last)));
}
