// Why this score: the answer in words, and below it each rating's part in the arithmetic.

import { ratingButtons } from "./controls.js";
import { fill, h } from "./dom.js";
import { toast } from "./moderation.js";
import { paged } from "./panel.js";
import { card, empty, id, meter, pager, pill, ratingLink, table } from "./parts.js";
import { source } from "./source.js";
import { counted, day, fixed, label, moment, score, short, signed, whole } from "./words.js";

const PAGE = 20;
// For each score that has weights: its factors, with their words.
const FACTORS = {
  guarded: { standing: "new", repeat: "repeat", surge: "surge", fading: "faded" },
  earned: { stake: "stake", trust: "trust", repeat: "repeat", room: "no room", fading: "faded" },
};
const RUSHES = ["surge", "room"];
const inUse = ({ follows, window, sporas }) => (window ? "window" : sporas ? "sporas" : follows === "earned" ? follows : "guarded");
const partOf = (name, record) => (name === "earned" ? record.earned : record);

/** The card with the answer, and the panel with the ratings, which keeps both fresh. */
export function explanation(seller, chosen, signal, sent) {
  const answer = h("div", { class: "stack" });
  const ratings = paged({
    signal, name: "ratings", everyMs: 4000, also: answer,
    load: (start) => source.explanation(seller, start, PAGE),
    draw: (found, go) => {
      fill(answer, inWords(found));
      const name = inUse(found);
      return found.total
        ? [
          arithmetic(found, name),
          table(columns(found, name, chosen, sent), found.ratings, (rating) => rating.left_out && "left-out"),
          pager({ start: found.start, count: PAGE, total: found.total }, go),
          found.all > found.total && h("p", { class: "soft" }, `This report has the newest ${whole(found.total)} of ${counted(found.all, "rating")}.`),
          terms(found),
        ]
        : empty("Nobody has rated this seller yet.");
    },
  });
  return [card("Why this score", null, answer), ratings];
}

function inWords({ answer, for_seller: forSeller, causes = [], hidden }) {
  const copy = async () => {
    getSelection().selectAllChildren(quoted); // enough where there is no clipboard, as over plain HTTP
    await navigator.clipboard?.writeText(forSeller).then(() => toast("Copied."), () => {});
  };
  const quoted = h("blockquote", { tabindex: 0 }, forSeller);
  const steps = [{ cause: "The plain average", after: hidden.average }, ...causes];
  return [
    h("p", {}, answer),
    causes.length > 0 && table([
      { title: "Step", cell: ({ cause, rule }) => h("span", { title: rule }, label(cause)) },
      { title: "Ratings", kind: "number", cell: ({ ratings }) => ratings !== undefined && whole(ratings) },
      { title: "Change", kind: "number", cell: ({ after }, at) => at > 0 && signed(short(after) - short(steps[at - 1].after), 2) },
      { title: "Stars", kind: "number", cell: ({ after }) => h("strong", {}, fixed(after, 2)) },
    ], steps),
    forSeller && [
      h("div", { class: "row apart" }, h("h3", {}, "For the seller"), h("button", { class: "small", "data-key": "copy", onclick: copy }, "Copy")),
      quoted,
    ],
  ];
}

function arithmetic(found, name) {
  const { left_out: leftOut, follows } = found;
  const reasons = Object.entries(leftOut).map(([why, count]) => `${whole(count)} ${label(why).toLowerCase()}`);
  return h("p", {},
    name === "window" ? windowed(found) : name === "sporas" ? stepped(found) : weighed(found, name),
    reasons.length > 0 && `Left out: ${reasons.join(", ")}. `,
    name in FACTORS && follows !== name && `The public score follows ${follows}, which weighs the same ratings in its own way.`);
}

function weighed(found, name) {
  const { prior, weight } = partOf(name, found), value = found.hidden[name];
  return prior && [
    `The ${name} score, `, h("strong", {}, score(value)),
    `, is the share of satisfied buyers: ${score(score(value) - score(prior.adds))} from ${counted(found.hidden.ratings, "rating")}, `,
    `and ${score(prior.adds)} from the prior, a start of ${short(prior.satisfied)} that every seller gets. `,
    `The ratings weigh ${short(short(weight) - short(prior.weight))} and the prior ${short(prior.weight)}, together ${short(weight)}. `,
  ];
}

function windowed({ follows, hidden, window: { from, raters, kept, limit, dropped, dropped_count: count } }) {
  const named = dropped.map(({ rater, ratings }, at) => [at > 0 && ", ", id(rater), ` (${whole(ratings)})`]);
  return raters > 0 && [
    `The ${follows}, `, h("strong", {}, short(hidden[follows])), `, is of the last rating of ${whole(kept)} of the ${counted(raters, "rater")} since ${day(from)}. `,
    count > 0 ? [`The cutoff drops those with over ${counted(limit, "rating")}: `, named, count > dropped.length ? " and more. " : ". "] : "The cutoff drops nobody. ",
  ];
}

const stepped = ({ hidden, sporas: { start, steps } }) =>
  steps > 0 && [`Sporas starts at ${whole(start)}, and ${counted(steps, "step")} bring it to `, h("strong", {}, whole(hidden.sporas)), " of 3,000. "];

function columns(found, name, chosen, sent) {
  const heaviest = Math.max(...found.ratings.map((rating) => partOf(name, rating)?.weight ?? 0)) || 1;
  const weight = (rating) => {
    const { weight: value } = partOf(name, rating);
    return h("span", { class: "metered" }, score(value), meter(value / heaviest));
  };
  const own = {
    window: { title: "Their ratings", kind: "number", cell: (rating) => whole(rating.rater_ratings) },
    sporas: { title: "Step", kind: "nowrap", cell: ({ sporas: step }) => step && `${whole(step.before)} → ${whole(step.after)}` },
  }[name] ?? { title: "Weight", kind: "nowrap", cell: (rating) => !rating.left_out && weight(rating) };
  const why = (rating) => h("div", { class: "row" }, rating.left_out
    ? [pill(label(rating.left_out), "bad"), ratingButtons({ id: rating.id, ratee: found.seller, status: rating.left_out }, sent)]
    : reasons(rating, name, found.terms ?? {}));
  return [
    { title: "Rater", cell: (rating) => chosen.picker(rating.rater, rating.id) },
    { title: "Day", kind: "nowrap wide-only", cell: ({ time }) => h("time", { title: moment(time) }, day(time)) },
    { title: "Value", kind: "number", cell: ({ value }) => h("strong", {}, short(value)) },
    own,
    { title: "Why", cell: why },
    { title: "Rating", kind: "wide-only soft", cell: (rating) => ratingLink(rating.id) },
  ];
}

function reasons(rating, name, meanings) {
  if (name === "sporas") return rating.sporas && h("span", { class: "soft" }, `the rater's own score was ${whole(rating.sporas.rater_score)}`);
  const factors = partOf(name, rating);
  const cuts = Object.entries(FACTORS[name] ?? {})
    .filter(([factor]) => factor === "stake" || short(factors[factor]) !== "1")
    .map(([factor, words]) =>
      h("span", { class: `pill ${RUSHES.includes(factor) ? "warn" : ""}`, title: meanings[factor] }, `${words} ×${short(factors[factor])}`));
  if (name === "guarded" && rating.speaks_with !== rating.id) cuts.push(pill("takes their later value"));
  return cuts.length ? cuts : h("span", { class: "soft" }, "in full");
}

const terms = (found) =>
  h("ul", { class: "soft terms" }, Object.entries(found.terms ?? {}).map(([term, meaning]) =>
    h("li", {}, h("strong", {}, `${label(FACTORS[inUse(found)]?.[term] ?? term)}: `), meaning)));
