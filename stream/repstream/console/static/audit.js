// Who did what and why, and a way to take it back.

import { remember } from "./address.js";
import { h } from "./dom.js";
import { MOST_ACTIONS, confirm, opposites, toast, undoable } from "./moderation.js";
import { paged } from "./panel.js";
import { author, card, empty, field, id, pill, raterLink, ratingLink, searchBox, sellerLink, table } from "./parts.js";
import { source } from "./source.js";
import { counted, day, moment, whole } from "./words.js";

const PAGE = 25, IN_FULL = 50;

export function audit({ search = "" }, signal) {
  const opened = new Map();
  const box = searchBox(search, "An action, a name, a reason or an id", signal, () => {
    remember({ search: box.value });
    list.restart();
  });
  const toggle = (key) => {
    if (!opened.delete(key)) opened.set(key, inFull(key, signal));
    list.redraw();
  };
  const sent = () => [list, ...opened.values()].forEach((each) => each.reload());
  const list = paged({
    signal, count: PAGE, name: "start", everyMs: 4000,
    load: (start) => source.audit(box.value, start, PAGE),
    draw: ({ entries }) => entries.length
      ? h("ul", { class: "entries" }, entries.map((each) => entry(each, opened.get(each.id), toggle, sent)))
      : empty(box.value ? "Nothing matches." : "Nobody has moderated yet. Actions and decisions will be listed here."),
  });
  return [
    h("h1", {}, "Audit"),
    h("form", { class: "filters", role: "search", onsubmit: (event) => event.preventDefault() },
      field("Search", box, "grow"),
      h("button", { type: "button", onclick: () => download(box.value) }, "Export CSV")),
    card("Actions and decisions", "From every source, newest first. Times are UTC.", list),
  ];
}

/** What an entry says: what was done to whom, why, and by whom. */
export function told(found) {
  const { id: key, type, title, count, subjects, ratee, reason } = found, kind = source.session.actions[type];
  const named = (subject) => {
    if (subject === null) return "(erased)";
    if (!kind || /list$/.test(type)) return sellerLink(subject, key);
    return kind.subject === "user" ? raterLink(subject, key) : kind.subject === "rating" ? ratingLink(subject) : id(subject);
  };
  return h("div", {},
    h("p", {}, h("strong", {}, title),
      ratee && [" of ", sellerLink(ratee, key)],
      h("span", { class: "soft" }, " · ", subjects.map((subject, at) => [at > 0 && ", ", named(subject)]),
        count > subjects.length && ` and ${whole(count - subjects.length)} more`)),
    h("p", {}, reason ? id(reason) : h("span", { class: "soft" }, "No reason given")),
    h("p", { class: "soft" }, author(found), " · ", moment(found.sent)));
}

export const overruled = ({ standing, count }) =>
  standing !== null && standing < count && pill(standing ? `${whole(count - standing)} overruled` : "Overruled");

function entry(found, full, toggle, sent) {
  const { id: key, type, standing } = found;
  const undo = async () => {
    try {
      const { actions: done, seen } = await source.auditEntry(key, 0, MOST_ACTIONS), actions = opposites(done);
      if (!actions.length) return toast("None of these can be undone any more.");
      const effect = "This sends the opposite actions. Both stay on record.";
      confirm({ title: `Undo ${counted(actions.length, "action")}`, effect, verb: "Undo", actions, basis: { seen }, sent });
    } catch (error) {
      toast(`Not undone: ${error.message}`);
    }
  };
  return h("li", {},
    told(found),
    standing !== null && h("div", { class: "row end" },
      overruled(found),
      h("button", { class: "quiet", "data-key": `open ${key}`, "aria-expanded": String(Boolean(full)), onclick: () => toggle(key) },
        full ? "Hide" : "Show all"),
      found.undoable > 0 && undoable(type) && source.session.may_write && h("button", { "data-key": key, onclick: undo }, "Undo")),
    full && h("div", { class: "whole" }, full));
}

const now = ({ stands, redundant, until }) =>
  !stands ? pill("Overruled") : redundant ? "changed nothing" : until ? `until ${day(until)}` : "stands";

const inFull = (key, signal) =>
  paged({
    signal, count: IN_FULL,
    load: async (start) => {
      const { count, actions } = await source.auditEntry(key, start, IN_FULL);
      return { total: count, actions };
    },
    draw: ({ actions }) => table([
      { title: "Of", cell: (action) => (action.user ? raterLink(action.user) : id(action.rating ?? action.transaction ?? "(erased)")) },
      { title: "With", cell: (action) => id(action.ratee ?? action.principal ?? action.seller ?? "") },
      { title: "Dated", kind: "nowrap wide-only", cell: ({ time }) => moment(time) },
      { title: "Now", cell: now },
    ], actions),
  });

async function download(search) {
  try {
    const href = URL.createObjectURL(await source.auditFile(search));
    h("a", { href, download: "audit.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    toast(`Not exported: ${error.message}`);
  }
}
