// One seller: their scores, how they came about, and what to do about them.

import { link } from "./address.js";
import { h } from "./dom.js";
import { panel } from "./panel.js";
import { bars, card, empty, id, meter, tile } from "./parts.js";
import { paths } from "./paths.js";
import { plot } from "./plot.js";
import { ratings } from "./ratings.js";
import { selection } from "./selection.js";
import { source } from "./source.js";
import { warningCallouts } from "./warnings.js";
import { counted, day, score, short, signed, whole } from "./words.js";

const SPORAS_CEILING = 3000;
const SETTLING_MS = 1000; // about how long an order takes to reach the scores

export function seller({ id: name = "", viewer, warning }, signal) {
  let body;
  const rest = h("div", { class: "stack" });
  const head = panel({
    signal,
    everyMs: 2000,
    load: () => Promise.all([source.publicScore(name), source.hiddenScore(name)]),
    draw: (scores) => {
      if (!body) rest.append(...(body = details({ name, viewer, warning }, signal)));
      rest.hidden = false;
      return tiles(...scores);
    },
    missing: (error) => {
      rest.hidden = true;
      return h("div", { class: "card" }, empty(
        source.live ? "Nobody of this id has sold or been rated." : error.message, " ",
        h("a", { href: link("sellers", { search: name }) }, "Search the sellers")));
    },
  });
  return [h("h1", {}, id(name)), head, rest];
}

function details({ name, viewer, warning }, signal) {
  const changed = () => setTimeout(() => signal.aborted || parts.forEach((each) => each.reload()), SETTLING_MS);
  const chosen = selection(name, signal, { changed, redraw: () => table.redraw() });
  const table = ratings(name, chosen, signal);
  const warnings = panel({
    signal,
    everyMs: 4000,
    load: () => source.alertsOf(name),
    draw: ({ alerts }) => {
      const followed = alerts.find((alert) => alert.alert === warning);
      warning = null;
      if (followed && source.live) chosen.review(followed.raters);
      return warningCallouts(alerts, chosen);
    },
  });
  const history = panel({ signal, everyMs: 4000, load: () => source.timeline(name), draw: charts });
  const parts = [warnings, history, table];
  return [
    warnings,
    history,
    card("Why this score", "Each rating's weight in the guarded score, newest first.", table),
    ...(source.live ? [paths(name, viewer, signal), chosen.tray] : []),
  ];
}

function tiles(shown, hidden) {
  const published = shown?.score ?? null;
  const gap = published !== null && hidden.score !== null && `${signed(hidden.score - published)} from the public one`;
  return h("dl", { class: "tiles" },
    tile("Public score", score(published), published === null ? "not published yet" : `as of ${day(shown.as_of)}`),
    tile("Hidden score", score(hidden.score), gap || (hidden.score === null ? "no rating counts" : "moves with every rating")),
    tile("Sporas", whole(hidden.sporas), hidden.sporas !== null && [
      meter(hidden.sporas / SPORAS_CEILING, "sporas"), `out of 3,000, ± ${whole(hidden.deviation)}`]),
    tile("Ratings", whole(hidden.ratings),
      hidden.mean !== null && `mean ${short(hidden.mean)}, median ${short(hidden.median)}, `, counted(hidden.trades, "trade")));
}

function charts({ trail, history, values, scale }) {
  const drawn = (title, note, options, otherwise) =>
    card(title, note, options.points.length ? plot({ title, ...options }) : empty(otherwise));
  return h("div", { class: "grid charts" },
    drawn("Public and hidden score", "At the close of each recent tick.", {
      points: trail, ceiling: 1, show: score,
      series: [
        { name: "Hidden", tone: "first", of: (point) => point.hidden },
        { name: "Public", tone: "second", of: (point) => point.public },
      ],
    }, "No tick has closed since the first rating."),
    drawn("Sporas", "Since the first rating, with its deviation.", {
      points: history, ceiling: SPORAS_CEILING, show: whole,
      series: [{ name: "Sporas", tone: "first", of: (point) => point.sporas, spread: (point) => point.deviation }],
    }, "No rating counts."),
    card("Spread of ratings", "Those that count.", values.length ? spread(values, scale) : empty("No rating counts.")));
}

function spread(values, [least, most]) {
  const middle = (least + most) / 2;
  return bars(values.toReversed().map(({ low, high, ratings: count }) => [
    low === high ? short(low) : `${short(low)} to ${short(high)}`,
    count,
    low > middle ? "good" : high < middle ? "bad" : "soft",
  ]));
}
