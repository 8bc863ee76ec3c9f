// One seller: their scores, how they came about, and what to do about them.

import { link, remember } from "./address.js";
import { h } from "./dom.js";
import { panel } from "./panel.js";
import { bars, card, choice, empty, field, id, tile } from "./parts.js";
import { paths } from "./paths.js";
import { plot } from "./plot.js";
import { ratings } from "./ratings.js";
import { refunds } from "./refunds.js";
import { review } from "./review.js";
import { hasSelection, selection } from "./selection.js";
import { source } from "./source.js";
import { counted, day, moment, score, short, signed, whole } from "./words.js";

const SPORAS_CEILING = 3000;
const RANGES = [["30", "30 days"], ["90", "90 days"], ["365", "A year"], ["", "All time"]];

export function seller({ id: name = "", ...parameters }, signal) {
  let body;
  const rest = h("div", { class: "stack" });
  const head = panel({
    signal,
    everyMs: 2000,
    load: () => Promise.all([source.publicScore(name), source.hiddenScore(name), source.nextClose()]),
    draw: (scores) => {
      if (!body) rest.append(...(body = details(name, parameters, signal)));
      rest.hidden = false;
      return tiles(...scores);
    },
    missing: (error) => {
      rest.hidden = true;
      return h("div", { class: "card" }, empty(
        source.live ? "Nobody of this id has sold or been rated." : error.message, " ",
        h("a", { href: link("sellers", { search: name }) }, "Search sellers and raters")));
    },
  });
  return [h("h1", {}, id(name)), head, rest];
}

function details(name, { viewer, review: followed, warning, days }, signal) {
  const view = `seller ${name}`;
  const reload = () => [suspects, history, table].forEach((each) => each.reload());
  const chosen = selection(view, () => [name], signal, {
    changed: reload,
    redraw: () => [suspects, table].forEach((each) => each.redraw()),
  });
  const table = ratings(name, chosen, signal);
  const suspects = review({ signal, chosen, preselect: followed || warning || hasSelection(view), load: () => source.review(name) });
  days = RANGES.some(([value]) => value === days) ? days : "";
  const history = panel({ signal, everyMs: 4000, load: () => source.timeline(name, days), draw: charts });
  const range = choice(RANGES, days, (value) => {
    remember({ days: (days = value) });
    history.reload();
  });
  return [
    suspects,
    h("div", { class: "row apart" }, h("h2", {}, "Over time"), source.live && field("Range", range, "aside")),
    history,
    card("Why this score", "Each rating's weight, newest first.", table),
    ...(source.live ? [source.session.may_write && refunds(name, reload), paths(name, viewer, signal), chosen.tray].filter(Boolean) : []),
  ];
}

function tiles(shown, hidden, { next_close: next, next_close_reason: reason }) {
  const published = shown?.score ?? null;
  const gap = published !== null && hidden.score !== null && `${signed(hidden.score - published)} from the public one`;
  const first = hidden.score === null ? "no rating counts" : next ? `it comes on ${moment(next)} UTC` : "it comes when the tick closes";
  const starred = (value, stars) => [score(value), typeof stars === "number" && h("span", { class: "stars" }, `★ ${stars.toFixed(1)}`)];
  return h("dl", { class: "tiles" },
    published === null
      ? tile("Public score", "Not scored yet", h("span", { title: reason }, first))
      : tile("Public score", starred(published, shown.stars), `as of ${day(shown.as_of)}`, next && `; next on ${moment(next)}`),
    tile("Hidden score", starred(hidden.score, hidden.stars), gap || (hidden.score === null ? "no rating counts" : "moves with every rating")),
    tile("Plain mean", short(hidden.mean), hidden.mean === null ? "no rating is recent enough" : `of ${counted(hidden.raters, "recent rater")}; median ${short(hidden.median)}`),
    tile("Ratings", whole(hidden.ratings), counted(hidden.trades, "trade")));
}

function charts({ trail, history, values, scale, volume }) {
  const drawn = (title, note, options, otherwise) =>
    card(title, note, options.points.length ? plot({ title, ...options }) : empty(otherwise));
  const side = (name, tone) => ({ name, tone, of: (point) => point[name.toLowerCase()] });
  return h("div", { class: "grid halves" },
    drawn("Public and hidden score", "At the close of each recent tick.", {
      points: trail, ceiling: 1, show: score,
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
