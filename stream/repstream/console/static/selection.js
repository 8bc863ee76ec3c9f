// The raters under suspicion: the scores without them, and the actions that would bring that about.

import { ON_RATINGS, listingButton } from "./controls.js";
import { fill, h } from "./dom.js";
import { BAN_EFFECT, MOST_ACTIONS, confirm, twice } from "./moderation.js";
import { panel } from "./panel.js";
import { id, pill, raterLink, table } from "./parts.js";
import { source } from "./source.js";
import { counted, day, escaped, label, score, short, whole } from "./words.js";

const MOST_SELLERS = 40;
// By view, so that a look at a rater's page does not lose the selection. Each keeps the basis on
// which it was made, so that old ticks cannot overrule what someone else has done since.
const kept = new Map();
let lastCase = null;

/** `sellers()` gives those whose scores are previewed. */
export function selection(view, sellers, signal, { changed, redraw }) {
  let raters = new Set(), basis, shown, preview, showing, listing = false, turn = 0;
  const tray = h("section", { class: "tray", "aria-label": "Selected raters", tabindex: -1, hidden: true });
  const clear = () => replace([]);
  const sent = () => {
    clear();
    twice(changed, signal)();
  };
  const toggleList = () => {
    listing = !listing;
    preview.redraw();
  };

  async function load() {
    const asked = [...raters], of = turn, ours = sellers().slice(-MOST_SELLERS);
    const one = async (seller) => ({ seller, ...(await source.preview(seller, asked)) });
    const [others, ...previews] = await Promise.all([source.banPreview(asked, ours), ...ours.map(one)]);
    return { asked, of, previews, others };
  }

  const draw = ({ asked, of, previews, others }) => [
    listing && [previews.length > 1 ? bySeller(previews, "Seller") : theirRatings(previews[0], chosen),
      others.total > 0 && bySeller(others.sellers, "A ban also moves")],
    h("div", { class: "row apart" },
      outcome(asked, previews, others),
      h("div", { class: "row actions" },
        h("button", { class: "quiet", "data-key": "list", "aria-expanded": String(listing), onclick: toggleList },
          `${listing ? "Hide" : "Show"} ${previews.length > 1 ? "each seller" : "their ratings"}`),
        h("button", { class: "quiet", "data-key": "clear", onclick: clear }, "Clear"),
        // No action goes out on the strength of an earlier selection's preview.
        buttons(asked, previews, others, {
          sent, basis: () => ({ seen: basis?.seen, case: basis?.case ?? shown?.case }),
          current: of === turn, complete: sellers().length <= MOST_SELLERS,
        }))),
  ];

  function replace(names, since = raters.size ? basis : shown) {
    [raters, basis] = [new Set([...new Set(names)].slice(0, MOST_ACTIONS)), since];
    kept.set(view, { raters, basis });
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
    /** Takes note of the review that is on the screen. */
    look({ case: found, seen, suspects }) {
      shown = { seen, case: found?.state === "open" ? found.id : undefined };
      lastCase = shown.case ? { ...shown, suspects } : null;
    },
    /** What was ticked here before comes first. */
    offer: (names) => (hasSelection(view) ? replace(kept.get(view).raters, kept.get(view).basis) : replace(names)),
    add: (names) => replace([...raters, ...names]),
    review(names) {
      replace(names, shown);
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

export const hasSelection = (view) => kept.get(view)?.raters.size > 0;

export function forgetSelections() {
  kept.clear();
  lastCase = null;
}

/** A ban from a suspect's own page belongs to the case that led there. It serves once. */
export function takeBasis(rater) {
  const basis = lastCase?.suspects.some((each) => each.rater === rater) ? lastCase : undefined;
  lastCase = null;
  return basis;
}

const moved = ({ now, without }) => Math.abs(now.score - without.score);
const fromTo = (show, name) => ({ now, without }) => `${show(now[name])} → ${show(without[name])}`;

function outcome(raters, previews, others) {
  const most = previews.reduce((top, each) => (moved(each) > moved(top) ? each : top));
  const sum = (count) => previews.reduce((total, each) => total + count(each), 0);
  const change = (name) => (typeof most.now[name] === "number" ? `; ${name} ${fromTo(short, name)(most)}` : "");
  const held = sum((each) => each.held?.length ?? 0), [other] = others.sellers;
  return h("div", { class: "preview" },
    h("p", {}, `Without ${counted(raters.length, "rater")}`, previews.length > 1 && [", ", id(most.seller), " moves most"], ": ",
      h("strong", {}, score(most.now.score)), " → ", h("strong", { class: "first" }, score(most.without.score))),
    h("p", { class: "soft" }, `${counted(sum((each) => each.removed), "rating")} fewer${change("stars")}${change("average")}`,
      held > 0 && `; ${whole(held)} held already`),
    other && h("p", { class: "soft" }, `A ban also moves ${counted(others.total, "other seller")}, such as `,
      id(other.seller), `: average ${fromTo(short, "average")(other)}`));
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

const bySeller = (previews, title) =>
  table([
    { title, cell: ({ seller }) => id(seller) },
    { title: "Fewer", kind: "number wide-only", cell: ({ removed }) => whole(removed) },
    { title: "Score", kind: "number", cell: fromTo(score, "score") },
    { title: "Average", kind: "number", cell: fromTo(short, "average") },
  ], previews);

function buttons(raters, previews, { total, selling }, { sent, basis, current, complete }) {
  if (!source.session.may_write) return h("span", { class: "soft" }, "You may not moderate.");
  const button = (noun, words, actions, possible = true) => {
    const title = `${words.verb} ${counted(actions.length, noun)}`;
    const onclick = () => confirm({ ...words, title, actions, basis: basis(), sent });
    return h("button", { "data-key": words.verb, disabled: !(current && possible && actions.length), onclick },
      possible ? title : `Too many to ${words.verb.toLowerCase()}`);
  };
  // Actions that already stand are not repeated.
  const onRatings = (type, which, always) => {
    const actions = previews.flatMap(({ seller: ratee, [which]: ids }) => (ids ?? []).map((rating) => ({ type, rating, ratee })));
    const possible = complete && previews.every((each) => each[which]) && actions.length <= MOST_ACTIONS;
    return (always || actions.length > 0) && button("rating", ON_RATINGS[type], actions, possible);
  };
  const banned = new Set(previews[0].banned);
  const effect = total ? `${BAN_EFFECT} It also moves ${counted(total, "other seller")}.` : BAN_EFFECT;
  const next = selling.length > 0 && listingButton(selling, true, sent, `Delist the ${whole(selling.length)} who also sell`);
  return [
    onRatings("retraction", "retractable", true),
    button("rater", { verb: "Ban", harsh: true, effect, next }, raters.filter((rater) => !banned.has(rater)).map((user) => ({ type: "ban", user }))),
    onRatings("hold", "holdable"),
    onRatings("release", "held"),
  ];
}
