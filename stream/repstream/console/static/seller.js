// One seller: their scores, how they came about, and what to do about them.

import { link, remember } from "./address.js";
import { eraseButton } from "./controls.js";
import { h } from "./dom.js";
import { twice } from "./moderation.js";
import { panel } from "./panel.js";
import { bars, card, choice, empty, field, id, tile } from "./parts.js";
import { paths } from "./paths.js";
import { plot } from "./plot.js";
import { explanation } from "./ratings.js";
import { refunds } from "./refunds.js";
import { review } from "./review.js";
import { hasSelection, selection } from "./selection.js";
import { shopfront } from "./shopfront.js";
import { source } from "./source.js";
import { counted, day, fixed, moment, score, short, signed, whole } from "./words.js";

const SPORAS_CEILING = 3000;
const RANGES = [["30", "30 days"], ["90", "90 days"], ["365", "A year"], ["", "All time"]];

export function seller({ id: name = "", ...parameters }, signal) {
  let body;
  const rest = h("div", { class: "stack" });
  const head = panel({
    signal,
    everyMs: 2000,
    vital: ([, , { stale }]) => stale,
    // The hidden route goes first, since only it tells the cause of a failure.
    load: () => source.hiddenScore(name).then((hidden) => Promise.all([source.publicScore(name), hidden, source.nextClose()])),
    draw: (scores) => {
      if (!body) rest.append(...(body = details(name, parameters, signal)));
      rest.hidden = false;
      const stale = scores[2].stale && h("p", { class: "callout error", role: "alert" },
        "A worker is not running, so these scores may be out of date.");
      return [stale, tiles(...scores)];
    },
    missing: (error) => {
      rest.hidden = true;
      return h("div", { class: "card" }, empty(
        source.live ? "Nobody of this id has sold, or has a rating with its transaction." : error.message, " ",
        h("a", { href: link("sellers", { search: name }) }, "Search sellers and raters"),
        source.live && [" · ", h("a", { href: link("reviews", { search: name }) }, "Find ratings that wait")]));
    },
  });
  return [h("div", { class: "row apart" }, h("h1", {}, id(name)), eraseButton(name)), head, rest];
}

function details(name, { viewer, review: followed, warning, days }, signal) {
  if (!source.hasDetails(name)) return [h("div", { class: "card" }, empty("This report has no more on this seller. Run repstream explain."))];
  const view = `seller ${name}`, inCase = followed || warning;
  const reload = () => [suspects, history, table, shown].forEach((each) => each.reload());
  const chosen = selection(view, () => [name], signal, {
    changed: reload,
    redraw: () => [suspects, table].forEach((each) => each.redraw()),
  });
  const [why, table] = explanation(name, chosen, signal, twice(reload, signal)), shown = shopfront(name, signal);
  const answers = h("div", { class: "grid halves" }, why, shown);
  const suspects = review({ signal, chosen, changed: reload, preselect: inCase || hasSelection(view), load: () => source.review(name) });
  days = RANGES.some(([value]) => value === days) ? days : "";
  const history = panel({ signal, everyMs: 4000, load: () => source.timeline(name, days), draw: charts });
  const range = choice(RANGES, days, (value) => {
    remember({ days: (days = value) });
    history.reload();
  });
  return [
    ...(inCase ? [suspects, answers] : [answers, suspects]),
    h("div", { class: "row apart" }, h("h2", {}, "Over time"), source.live && field("Range", range, "aside")),
    history,
    card("Each rating", "Newest first.", table),
    ...(source.live ? [source.session.may_write && refunds(name, twice(reload, signal)), paths(name, viewer, signal), chosen.tray].filter(Boolean) : []),
  ];
}

function tiles(shown, hidden, { next_close: next, next_close_reason: reason }) {
  const published = shown?.score ?? null;
  const gap = published !== null && hidden.score !== null && `${signed(score(hidden.score) - score(published))} from the public one`;
  const first = hidden.score === null ? "no rating counts" : next ? `it comes on ${moment(next)} UTC` : "it comes when the tick closes";
  const starred = (value, stars) => [score(value), typeof stars === "number" && h("span", { class: "stars" }, `★ ${fixed(stars, 1)}`)];
  return h("dl", { class: "tiles" },
    tile("Plain average", short(hidden.average), hidden.mean === null ? "of every rating that counts"
      : `recent raters alone, filtered: mean ${short(hidden.mean)}, median ${short(hidden.median)}`),
    published === null
      ? tile("Public score", "Not scored yet", h("span", { title: reason }, first))
      : tile("Public score", starred(published, shown.stars), `as of ${day(shown.as_of)}`, next && `; next on ${moment(next)}`),
    tile("Hidden score", starred(hidden.score, hidden.stars), gap || (hidden.score === null ? "no rating counts" : "moves with every rating")),
    tile("Ratings", whole(hidden.ratings), counted(hidden.trades, "trade")));
}

function charts({ trail, history, values, scale, volume, follows }) {
  // Only the last ticks are kept, but the weighted scores can be worked out for any day.
  const earlier = history.filter((point) => follows in point && follows !== "sporas" && Date.parse(point.time) < Date.parse(trail[0]?.time));
  const scores = [...earlier.map((point) => ({ time: point.time, hidden: point[follows], public: null })), ...trail];
  const drawn = (title, note, options, otherwise) =>
    card(title, note, options.points.length ? plot({ title, ...options }) : empty(otherwise));
  const side = (name, tone) => ({ name, tone, of: (point) => point[name.toLowerCase()] });
  return h("div", { class: "grid halves" },
    drawn("Public and hidden score", `The ${earlier.length ? "public score is" : "scores are"} kept from ${day(trail[0]?.time)} on.`, {
      points: scores, ceiling: 1, show: score,
      series: [side("Hidden", "first"), side("Public", "second")],
    }, "No tick has closed since the first rating."),
    drawn(volume.days > 1 ? `Ratings in ${volume.days} days` : "Ratings a day", "Those that count, by side.", {
      points: volume.bars, stacked: true, show: whole,
      series: [side("Negative", "bad"), side("Neutral", "soft"), side("Positive", "good")],
    }, "No rating counts in this range."),
    drawn("Sporas", "Out of 3,000, with its deviation.", {
      points: history, ceiling: SPORAS_CEILING, show: whole,
      series: [{ ...side("Sporas", "first"), spread: (point) => point.deviation }],
    }, "No rating counts."),
    card("Spread of ratings", "Those that count.", values.length ? spread(values, scale) : empty("No rating counts in this range.")));
}

function spread(values, [least, most]) {
  const middle = (least + most) / 2;
  return bars(values.toReversed().map(({ low, high, ratings: count }) => [
    low === high ? short(low) : `${short(low)} to ${short(high)}`,
    count,
    low > middle ? "good" : high < middle ? "bad" : "soft",
  ]));
}
