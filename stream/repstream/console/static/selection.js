// The raters under suspicion: the scores without them, and the actions that would bring that about.

import { fill, h } from "./dom.js";
import { BAN_EFFECT, MOST_ACTIONS, SETTLING_MS, confirm } from "./moderation.js";
import { panel } from "./panel.js";
import { id, pill, raterLink, table } from "./parts.js";
import { source } from "./source.js";
import { counted, day, escaped, label, score, short, whole } from "./words.js";

const MOST_SELLERS = 40;
const kept = new Map(); // by view, so that a look at a rater's page does not lose the selection

/** `sellers()` gives those whose scores are previewed. */
export function selection(view, sellers, signal, { changed, redraw }) {
  let raters = new Set(), preview, showing, listing = false, turn = 0;
  const tray = h("section", { class: "tray", "aria-label": "Selected raters", tabindex: -1, hidden: true });
  const clear = () => replace([]);
  const sent = () => {
    clear();
    setTimeout(() => signal.aborted || changed(), SETTLING_MS);
  };
  const toggleList = () => {
    listing = !listing;
    preview.redraw();
  };

  async function load() {
    const asked = [...raters], of = turn;
    const one = async (seller) => ({ seller, ...(await source.preview(seller, asked)) });
    return { asked, of, previews: await Promise.all(sellers().slice(-MOST_SELLERS).map(one)) };
  }

  const draw = ({ asked, of, previews }) => [
    listing && (previews.length > 1 ? bySeller(previews) : theirRatings(previews[0], chosen)),
    h("div", { class: "row apart" },
      outcome(asked, previews),
      h("div", { class: "row actions" },
        h("button", { class: "quiet", "data-key": "list", "aria-expanded": String(listing), onclick: toggleList },
          `${listing ? "Hide" : "Show"} ${previews.length > 1 ? "each seller" : "their ratings"}`),
        h("button", { class: "quiet", "data-key": "clear", onclick: clear }, "Clear"),
        // No action goes out on the strength of an earlier selection's preview.
        buttons(asked, previews, { sent, current: of === turn, complete: sellers().length <= MOST_SELLERS }))),
  ];

  function replace(names) {
    raters = new Set([...new Set(names)].slice(0, MOST_ACTIONS));
    kept.set(view, raters);
    turn += 1;
    if (!raters.size) {
      if (tray.contains(document.activeElement)) tray.closest("main").focus({ preventScroll: true });
      showing?.abort();
      preview = null;
    } else if (preview) {
      preview.redraw();
      preview.reload();
    } else {
      showing = new AbortController();
      const wayOut = h("button", { onclick: clear }, "Clear");
      preview = panel({ signal: AbortSignal.any([signal, showing.signal]), everyMs: 4000, load, draw, wayOut });
      fill(tray, preview);
    }
    tray.hidden = !raters.size;
    redraw();
  }

  const chosen = {
    tray,
    /** What was ticked here before comes first. */
    offer: (names) => replace(kept.get(view)?.size ? kept.get(view) : names),
    add: (names) => replace([...raters, ...names]),
    review(names) {
      replace(names);
      tray.focus({ preventScroll: true });
    },
    /** `key` tells apart the places where one rater shows. */
    picker(rater, key) {
      if (!source.live) return id(rater);
      const checked = raters.has(rater);
      const onchange = () => replace(checked ? [...raters].filter((each) => each !== rater) : [rater, ...raters]);
      return h("span", { class: "picker" },
        h("label", {}, h("input", { type: "checkbox", checked, onchange, "aria-label": `Select ${escaped(rater)}`, "data-key": `${key} ${rater}` })),
        raterLink(rater, key));
    },
  };
  return chosen;
}

export const forgetSelections = () => kept.clear();
export const hasSelection = (view) => kept.get(view)?.size > 0;

function outcome(raters, previews) {
  const moved = ({ now, without }) => Math.abs(now.score - without.score);
  const { seller, now, without } = previews.reduce((most, each) => (moved(each) > moved(most) ? each : most));
  const removed = previews.reduce((sum, each) => sum + each.removed, 0);
  const change = (name) => (typeof now[name] === "number" ? `; ${name} ${short(now[name])} → ${short(without[name])}` : "");
  return h("div", { class: "preview" },
    h("p", {}, `Without ${counted(raters.length, "rater")}`, previews.length > 1 && [", ", id(seller), " moves most"], ": ",
      h("strong", {}, score(now.score)), " → ", h("strong", { class: "first" }, score(without.score))),
    h("p", { class: "soft" }, `${counted(removed, "rating")} fewer${change("stars")}${change("mean")}`));
}

const theirRatings = ({ ratings, total }, chosen) => [
  table([
    { title: "Rater", cell: (rating) => chosen.picker(rating.rater, rating.id) },
    { title: "Day", kind: "nowrap", cell: ({ time }) => day(time) },
    { title: "Value", kind: "number", cell: ({ value }) => h("strong", {}, short(value)) },
    { title: "Rating", kind: "wide-only", cell: (rating) => [id(rating.id), " ", rating.left_out && pill(label(rating.left_out), "bad")] },
  ], ratings),
  total > ratings.length && h("p", { class: "soft" }, `The newest ${whole(ratings.length)} of ${whole(total)}.`),
];

const bySeller = (previews) =>
  table([
    { title: "Seller", cell: ({ seller }) => id(seller) },
    { title: "Fewer", kind: "number wide-only", cell: ({ removed }) => whole(removed) },
    { title: "Score", kind: "number", cell: ({ now, without }) => `${score(now.score)} → ${score(without.score)}` },
    { title: "Mean", kind: "number", cell: ({ now, without }) => `${short(now.mean)} → ${short(without.mean)}` },
  ], previews);

function buttons(raters, previews, { sent, current, complete }) {
  if (!source.session.may_write) return h("span", { class: "soft" }, "Moderation needs the write token.");
  // Actions that already stand are not repeated, or their undo would lift the earlier ones too.
  const retractions = previews.flatMap(({ seller: ratee, retractable }) =>
    (retractable ?? []).map((rating) => ({ type: "retraction", rating, ratee })));
  const banned = new Set(previews[0].banned);
  const button = (verb, noun, effect, actions, possible = true) => {
    const title = `${verb} ${counted(actions.length, noun)}`;
    const onclick = () => confirm({ title, effect, verb, actions, sent });
    return h("button", { "data-key": verb, disabled: !(current && possible && actions.length), onclick },
      possible ? title : "Too many to retract");
  };
  return [
    button("Retract", "rating", "These ratings stop counting. The raters can still rate. You can undo this.", retractions,
      complete && previews.every((each) => each.retractable) && retractions.length <= MOST_ACTIONS),
    button("Ban", "rater", BAN_EFFECT, raters.filter((rater) => !banned.has(rater)).map((user) => ({ type: "ban", user }))),
  ];
}
