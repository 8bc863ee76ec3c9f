// Is the system well, and who needs a look?

import { h } from "./dom.js";
import { panel } from "./panel.js";
import { bars, card, empty, failure, id, tile } from "./parts.js";
import { sparkline } from "./plot.js";
import { source } from "./source.js";
import { warningList } from "./warnings.js";
import { NOTHING, clock, counted, day, label, moment, whole } from "./words.js";

const KEPT_SAMPLES = 40;
const SMOOTHED = 3; // shards report in bursts, so a rate spans this many samples

export function overview(_, signal) {
  const samples = [];
  const side = h("div", { class: "stack" });
  const health = panel({
    signal,
    everyMs: 2000,
    load: async () => {
      const status = await source.status();
      if (status.processed < samples.at(-1)?.processed) samples.length = 0; // a worker started over
      samples.push(status);
      samples.splice(0, samples.length - KEPT_SAMPLES);
      return status;
    },
    draw: (status) => {
      side.replaceChildren(rejections(status), source.live ? nextTick(status) : "");
      return [status.problems.map((problem) => failure(problem)), tiles(status, ratesOf(samples))];
    },
  });
  return [
    h("h1", {}, "Overview"),
    health,
    h("div", { class: "grid lopsided" }, card("Warnings", "Sellers whose recent ratings look unusual.", warningList(signal)), side),
  ];
}

const ratesOf = (samples) =>
  samples.slice(1).map((sample, at) => {
    const earlier = samples[Math.max(0, at + 1 - SMOOTHED)];
    return (1000 * (sample.processed - earlier.processed)) / Math.max(1, Date.parse(sample.now) - Date.parse(earlier.now));
  });

function tiles(status, rates) {
  const flow = source.live
    ? [
      tile("Throughput", [whole(rates.at(-1)), sparkline(rates)], rates.length ? "records a second" : "measuring…"),
      tile("Lag", whole(status.lag), status.lag ? "records not yet scored" : "the workers have caught up"),
    ]
    : [
      tile("Events", whole(status.processed), "read and accepted"),
      tile("Waiting", whole(status.waiting), "ratings without their transaction"),
    ];
  return h("dl", { class: "tiles" },
    flow,
    tile("Last tick", status.closed ? day(status.closed) : NOTHING,
      status.closed ? `closed up to ${clock(status.closed)} UTC` : "none has closed yet"),
    tile("Sellers", whole(status.sellers), "who have sold or been rated"));
}

function rejections({ rejected, waiting }) {
  const rows = Object.entries(rejected).sort(([, a], [, b]) => b - a);
  return card("Rejections", "Events that were refused, by reason.",
    rows.length ? bars(rows.map(([reason, count]) => [label(reason), count, "bad"])) : empty("Nothing has been rejected."),
    source.live && waiting > 0 && h("p", { class: "soft" }, `Waiting for a transaction: ${counted(waiting, "rating")}.`));
}

function nextTick({ held_back_by: holding }) {
  const topics = Map.groupBy(holding, ({ partition }) => partition.replace(/\[\d+\]$/, ""));
  const line = ([topic, [slowest, ...others]]) =>
    h("li", {}, h("div", {}, id(topic),
      h("p", { class: "soft" }, `${counted(1 + others.length, "partition")}, `,
        slowest.clock ? `from ${moment(slowest.clock)}` : "no clock yet", slowest.idle && ", idle")));
  return card("Next tick", "It closes once these clocks reach its end.",
    holding.length ? h("ul", { class: "entries" }, [...topics].sort().map(line)) : empty("No partition holds it back."));
}
