// The explanation: each rating, its weight, and why it has that weight.

import { h } from "./dom.js";
import { paged } from "./panel.js";
import { empty, id, meter, pager, pill, table } from "./parts.js";
import { source } from "./source.js";
import { counted, day, label, moment, score, short, whole } from "./words.js";

const PAGE = 20;
// For each score that has weights: its factors, with their words and what they mean.
const REPEAT = ["repeat", "The rater had rated this seller not long before."];
const FADING = ["faded", "Older ratings count for less."];
const FACTORS = {
  guarded: {
    standing: ["new", "The rater was not yet established."],
    repeat: REPEAT,
    surge: ["surge", "It came among more such ratings than usual.", "warn"],
    fading: FADING,
  },
  earned: {
    stake: ["stake", "1, and whatever credit the rater had earned elsewhere."],
    trust: ["trust", "The marketplace's own belief in this rating."],
    repeat: REPEAT,
    room: ["no room", "It came among more such ratings than usual.", "warn"],
    fading: FADING,
  },
};
const inUse = ({ follows }) => (follows === "earned" ? follows : "guarded");
const partOf = (name, record) => (name === "earned" ? record.earned : record);

export function ratings(seller, chosen, signal) {
  return paged({
    signal,
    everyMs: 4000,
    load: (start) => source.explanation(seller, start, PAGE),
    draw: (found, go) => found.total
      ? [
        summary(found),
        table(columns(chosen, inUse(found)), found.ratings, (rating) => rating.left_out && "left-out"),
        pager({ start: found.start, count: PAGE, total: found.total }, go),
      ]
      : empty("Nobody has rated this seller yet."),
  });
}

function summary(found) {
  const { hidden, left_out: leftOut, follows } = found, name = inUse(found);
  const { prior, weight } = partOf(name, found);
  const reasons = Object.entries(leftOut).map(([why, count]) => `${whole(count)} ${label(why).toLowerCase()}`);
  return h("p", {},
    prior && [
      `The ${name} score, `, h("strong", {}, score(hidden[name])),
      `, is ${score(score(hidden[name]) - score(prior.adds))} from ${counted(hidden.ratings, "rating")} and ${score(prior.adds)} from the prior, out of a weight of ${short(weight)}. `,
      typeof hidden.stars === "number" && name === "earned" && `The same weights give ${short(hidden.stars)} stars. `,
      hidden.mean !== null && `The plain mean is ${short(hidden.mean)}. `,
    ],
    reasons.length > 0 && `Left out: ${reasons.join(", ")}. `,
    follows !== name && `The public score follows ${follows}, which weighs the same ratings in its own way.`);
}

function columns(chosen, name) {
  const fullest = name === "earned" ? 2 : 1;
  const weighed = ({ weight }) => h("span", { class: "metered" }, score(weight), meter(weight / fullest));
  return [
    { title: "Rater", cell: (rating) => chosen.picker(rating.rater, rating.id) },
    { title: "Day", kind: "nowrap wide-only", cell: ({ time }) => h("time", { title: moment(time) }, day(time)) },
    { title: "Value", kind: "number", cell: ({ value }) => h("strong", {}, short(value)) },
    { title: "Weight", kind: "nowrap", cell: (rating) => !rating.left_out && weighed(partOf(name, rating)) },
    { title: "Why", cell: (rating) => reasons(rating, name) },
    { title: "Rating", kind: "wide-only soft", cell: (rating) => id(rating.id) },
  ];
}

function reasons(rating, name) {
  if (rating.left_out) return pill(label(rating.left_out), "bad");
  const factors = partOf(name, rating);
  const cuts = Object.entries(FACTORS[name])
    .filter(([factor]) => factor === "stake" || factors[factor] < 0.95)
    .map(([factor, [words, title, tone = ""]]) => h("span", { class: `pill ${tone}`, title }, `${words} ×${short(factors[factor])}`));
  if (name === "guarded" && rating.speaks_with !== rating.id) cuts.push(pill("takes their later value"));
  return cuts.length ? h("div", { class: "row" }, cuts) : h("span", { class: "soft" }, "in full");
}
