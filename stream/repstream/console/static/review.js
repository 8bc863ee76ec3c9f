// A case's suspects: what speaks against each, what speaks for them, and who is ticked.

import { link } from "./address.js";
import { overruled, told } from "./audit.js";
import { decisions, extent, holding, verdict } from "./cases.js";
import { h } from "./dom.js";
import { twice } from "./moderation.js";
import { panel, position } from "./panel.js";
import { card, pager, pill } from "./parts.js";
import { source } from "./source.js";
import { counted, day, label, short, whole } from "./words.js";

const PAGE = 10, TOLD_AT_FIRST = 3;
const MEANINGS = {
  crowded_origin: "Many raters come from one network.",
  damped_surge: "Far more ratings than usual lean one way.",
  flooding_rater: "The same accounts rate again and again.",
  sudden_fall: "Recent ratings are much worse than earlier ones. They may be real complaints.",
  held_ratings: "They are out of the scores until someone has looked.",
  ring: "These accounts rate the same sellers, the same way, at about the same time. Honest regulars can overlap too.",
};

/** With `preselect`, those with strong evidence are ticked once. `between(review)` adds to the view. */
export function review({ load, chosen, signal, preselect, between, missing, changed }) {
  const at = position("suspects");
  let only = null, first = true, inFull = false;
  const redraw = (change) => {
    change();
    element.redraw();
  };
  const element = panel({
    signal, missing, load, everyMs: 4000,
    vital: ({ history }) => history[0]?.id,
    draw: (found) => {
      chosen.look(found);
      if (first && preselect && source.live) queueMicrotask(() => chosen.offer(names(found.suspects.filter((each) => each.selected))));
      first = false;
      const listed = found.suspects.filter(GROUPS[only] ?? (() => true));
      if (at.start > 0 && at.start >= listed.length) at.start = 0;
      return [
        found.case && summary(found, twice(changed, signal)),
        found.history.length > 0 && history(found.history, inFull, () => redraw(() => (inFull = true))),
        found.rings.map((key) => h("div", { class: "callout" },
          h("p", {}, h("strong", {}, "A ring. "), "Some accounts that rated this seller have rated others together too."),
          h("a", { class: "button", href: link("ring", { id: key }), "data-key": key }, "See the ring"))),
        between?.(found),
        found.suspects.length > 0 && card("Suspects", lead(found),
          h("div", { class: "row apart" },
            groups(found.suspects, only, (group) => redraw(() => ([only, at.start] = [group, 0]))),
            source.live && ticking(listed, found.suspects, chosen)),
          h("ul", { class: "entries" }, listed.slice(at.start, at.start + PAGE).map((each) => suspect(each, chosen))),
          listed.length > PAGE && pager({ start: at.start, count: PAGE, total: listed.length }, (to) => redraw(() => (at.start = to)))),
      ];
    },
  });
  return element;
}

const names = (suspects) => suspects.map((each) => each.rater);
const GROUPS = {
  "Strong evidence": (each) => each.selected,
  Banned: (each) => each.banned,
  "Some evidence": (each) => !each.selected && !each.banned && each.against.length > 0,
  "No evidence": (each) => !each.banned && !each.against.length,
};

function summary({ case: found, seen }, changed) {
  const line = (alert) => h("p", {}, h("strong", {}, `${label(alert)}. `), MEANINGS[alert]);
  return h("section", { class: `callout ${found.up && found.state === "open" ? "" : "calm"}`, "aria-label": "The case" },
    h("div", {},
      found.up ? [(found.alerts.length ? found.alerts : ["held_ratings"]).map(line), h("p", { class: "soft" }, `${extent(found)}.`)] : h("p", {}, "This case is no longer up."),
      holding(found),
      verdict(found)),
    source.live && h("div", { class: "row" }, decisions(found, seen, changed)));
}

const history = (entries, inFull, showAll) =>
  card("History", null,
    h("ul", { class: "entries" }, (inFull ? entries : entries.slice(0, TOLD_AT_FIRST)).map((each) => h("li", {}, told(each), overruled(each)))),
    !inFull && entries.length > TOLD_AT_FIRST &&
      h("div", {}, h("button", { class: "quiet", "data-key": "earlier", onclick: showAll }, `Show ${whole(entries.length - TOLD_AT_FIRST)} earlier`)));

function lead({ suspects, total, case: found }) {
  const strong = suspects.filter((each) => each.selected).length, banned = suspects.filter((each) => each.banned).length;
  const among = (count) => `${whole(count)} of ${counted(suspects.length, "account")}`;
  return [
    banned > 0 && `Banned: ${among(banned)}.`,
    strong > 0 && `There is strong evidence against ${among(strong)}.`,
    !strong && banned < suspects.length &&
      (banned || found?.acted ? "There is no strong evidence against the rest." : "There is no strong evidence against any of them. They may be real buyers."),
    total > suspects.length && `These are the first ${whole(suspects.length)} of ${whole(total)}.`,
  ].filter(Boolean).join(" ");
}

function groups(suspects, only, show) {
  const present = Object.entries(GROUPS).map(([name, fits]) => [name, suspects.filter(fits).length]).filter(([, count]) => count);
  const button = ([name, count]) =>
    h("button", { class: "quiet", "data-key": `group ${name}`, "aria-pressed": String(only === name), onclick: () => show(name) },
      `${name ?? "All"} (${whole(count)})`);
  return h("div", { class: "row" }, present.length > 1 && [[null, suspects.length], ...present].map(button));
}

function ticking(listed, everyone, chosen) {
  const strong = everyone.filter((each) => each.selected);
  return h("div", { class: "row" },
    strong.length > 0 && h("button", { "data-key": "strong", onclick: () => chosen.review(names(strong)) },
      `Select the ${whole(strong.length)} with strong evidence`),
    listed.some((each) => !each.selected) && h("button", { class: "quiet", "data-key": "add", onclick: () => chosen.add(names(listed)) },
      `Add all ${whole(listed.length)} listed`));
}

function suspect(each, chosen) {
  const reasons = (kind, title, found) =>
    found.map(({ text }) => h("li", {}, h("strong", { class: kind }, `${title} `), text));
  const gave = each.value === null ? counted(each.ratings, "rating")
    : each.ratings > 1 ? `${whole(each.ratings)} ratings, lately ${short(each.value)}` : `Gave ${short(each.value)}`;
  return h("li", { class: "suspect" },
    h("div", {}, chosen.picker(each.rater, "suspect"), each.banned && pill("Banned", "bad"), each.held?.length > 0 && pill("Held", "warn")),
    h("div", { class: "soft" }, h("p", {}, `${gave}, on ${day(each.latest)}`),
      h("p", {}, `First seen ${day(each.first_seen)} · ${counted(each.sellers, "seller")}`)),
    h("ul", {}, reasons("bad", "Against", each.against),
      !each.against.length && h("li", { class: "soft" }, "Nothing against them, beyond rating as others did."),
      reasons("good", "For", each.for)));
}
