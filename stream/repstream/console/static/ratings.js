// The explanation: each rating, its weight, and why it has that weight.

import { h } from "./dom.js";
import { paged } from "./panel.js";
import { empty, id, meter, pager, pill, table } from "./parts.js";
import { source } from "./source.js";
import { counted, day, label, moment, score, short, whole } from "./words.js";

const PAGE = 20;
const FACTORS = { standing: "new", repeat: "repeat", surge: "surge", fading: "faded" };
const MEANINGS = {
  standing: "The rater was not yet established.",
  repeat: "The rater had rated this seller not long before.",
  surge: "It came among more such ratings than usual.",
  fading: "Older ratings count for less.",
};

export function ratings(seller, chosen, signal) {
  return paged({
    signal,
    everyMs: 4000,
    load: (start) => source.explanation(seller, start, PAGE),
    draw: (found, go) => found.total
      ? [
        summary(found),
        table(columns(chosen), found.ratings, (rating) => rating.left_out && "left-out"),
        pager({ start: found.start, count: PAGE, total: found.total }, go),
      ]
      : empty("Nobody has rated this seller yet."),
  });
}

function summary({ hidden, prior, weight, left_out: leftOut, follows }) {
  const reasons = Object.entries(leftOut).map(([why, count]) => `${whole(count)} ${why}`);
  return h("p", {},
    prior && [
      h("strong", {}, score(hidden.guarded)),
      ` is ${score(score(hidden.guarded) - score(prior.adds))} from ${counted(hidden.ratings, "rating")} and ${score(prior.adds)} from the prior, out of a weight of ${short(weight)}. `,
    ],
    reasons.length > 0 && `Left out: ${reasons.join(", ")}. `,
    follows !== "guarded" && `The public score follows ${follows}, which weighs the same ratings in its own way.`);
}

function columns(chosen) {
  return [
    { title: "Rater", cell: (rating) => chosen.picker(rating.rater, rating.id) },
    { title: "Day", kind: "nowrap wide-only", cell: ({ time }) => h("time", { title: moment(time) }, day(time)) },
    { title: "Value", kind: "number", cell: ({ value }) => h("strong", {}, short(value)) },
    { title: "Weight", kind: "nowrap", cell: ({ weight }) => weight !== null && h("span", { class: "metered" }, score(weight), meter(weight)) },
    { title: "Why", cell: reasons },
    { title: "Rating", kind: "wide-only soft", cell: (rating) => id(rating.id) },
  ];
}

function reasons(rating) {
  if (rating.left_out) return pill(label(rating.left_out), "bad");
  const cuts = Object.entries(FACTORS)
    .filter(([factor]) => rating[factor] < 0.95)
    .map(([factor, words]) => h("span", { class: `pill ${factor === "surge" ? "warn" : ""}`, title: MEANINGS[factor] },
      `${words} ×${short(rating[factor])}`));
  if (rating.speaks_with !== rating.id) cuts.push(pill("takes their later value"));
  return cuts.length ? h("div", { class: "row" }, cuts) : h("span", { class: "soft" }, "in full");
}
