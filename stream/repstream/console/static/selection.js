// The raters under suspicion: the score without them, and the orders that would bring it about.

import { fill, h } from "./dom.js";
import { MOST_ORDERS, confirm } from "./moderation.js";
import { panel } from "./panel.js";
import { id, pill, table } from "./parts.js";
import { source } from "./source.js";
import { counted, day, label, score, short } from "./words.js";

const MOST_RATERS = 500;

export function selection(seller, signal, { changed, redraw }) {
  let raters = [], preview, showing, listing = false;
  const tray = h("section", { class: "tray", "aria-label": "Selected raters", tabindex: -1, hidden: true });
  const clear = () => replace([]);
  const sent = () => {
    clear();
    changed();
  };
  const toggleList = () => {
    listing = !listing;
    preview.redraw();
  };

  const draw = ({ asked, found }) => [
    listing && theirRatings(found, chosen),
    h("div", { class: "row apart" },
      outcome(asked, found),
      h("div", { class: "row actions" },
        h("button", { class: "quiet", "data-key": "list", "aria-expanded": String(listing), onclick: toggleList },
          listing ? "Hide their ratings" : "Show their ratings"),
        h("button", { class: "quiet", "data-key": "clear", onclick: clear }, "Clear"),
        // No order goes out on the strength of an earlier selection's preview.
        actions(seller, asked, found, sent, JSON.stringify(asked) === JSON.stringify(raters)))),
  ];

  function replace(names) {
    raters = names.slice(0, MOST_RATERS);
    if (!raters.length) {
      if (tray.contains(document.activeElement)) tray.closest("main").focus({ preventScroll: true });
      showing?.abort();
      preview = null;
    } else if (preview) {
      preview.redraw();
      preview.reload();
    } else {
      showing = new AbortController();
      const load = async (asked = raters) => ({ asked, found: await source.preview(seller, asked) });
      const wayOut = h("button", { onclick: clear }, "Clear");
      preview = panel({ signal: AbortSignal.any([signal, showing.signal]), everyMs: 4000, load, draw, wayOut });
      fill(tray, preview);
    }
    tray.hidden = !raters.length;
    redraw();
  }

  const chosen = {
    review(names) {
      replace(names);
      tray.focus({ preventScroll: true });
    },
    picker({ id: rating, rater }) {
      const checked = raters.includes(rater);
      const onchange = () => replace(checked ? raters.filter((each) => each !== rater) : [rater, ...raters]);
      return h("label", { class: "picker" },
        h("input", { type: "checkbox", checked, onchange, "aria-label": `Select ${rater}`, "data-key": `rating ${rating}` }),
        id(rater));
    },
    tray,
  };
  return chosen;
}

const outcome = (raters, { now, without, removed }) =>
  h("div", { class: "preview" },
    h("p", {}, `Without ${counted(raters.length, "rater")}: `,
      h("strong", {}, score(now.score)), " → ", h("strong", { class: "first" }, score(without.score))),
    h("p", { class: "soft" }, `${counted(removed, "rating")} fewer; the mean ${short(now.mean)} → ${short(without.mean)}`));

const theirRatings = ({ ratings }, chosen) =>
  table([
    { title: "Rater", cell: chosen.picker },
    { title: "Day", kind: "nowrap", cell: ({ time }) => day(time) },
    { title: "Value", kind: "number", cell: ({ value }) => h("strong", {}, short(value)) },
    { title: "Rating", kind: "wide-only", cell: (rating) => [id(rating.id), " ", rating.left_out && pill(label(rating.left_out), "bad")] },
  ], ratings);

function actions(seller, raters, { ratings, total }, sent, current) {
  if (!source.session.may_write) return h("span", { class: "soft" }, "Moderation needs the write token.");
  // Orders that already stand are not repeated, or their undo would lift the earlier ones too.
  const retractable = new Set(ratings.filter((each) => each.left_out !== "retracted").map((each) => each.id));
  const banned = new Set(ratings.filter((each) => each.left_out === "banned").map((each) => each.rater));
  const bannable = raters.filter((rater) => !banned.has(rater));
  const button = (verb, noun, effect, orders, possible = true) => {
    const title = `${verb} ${counted(orders.length, noun)}`;
    const onclick = () => confirm({ title, effect, verb, orders, sent });
    return h("button", { "data-key": verb, disabled: !(current && possible && orders.length), onclick },
      possible ? title : "Too many to retract");
  };
  return [
    button("Retract", "rating", "They stop counting for this seller. The raters can still rate. You can undo this.",
      [...retractable].map((rating) => ({ type: "retraction", rating, ratee: seller })), total <= MOST_ORDERS),
    button("Ban", "rater", "Everything that they have rated or will rate stops counting, for every seller. You can undo this.",
      bannable.map((user) => ({ type: "ban", user }))),
  ];
}
