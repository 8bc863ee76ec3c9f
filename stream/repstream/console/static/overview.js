// Is the system well, and who needs a look?

import { link } from "./address.js";
import { queue } from "./cases.js";
import { fill, h } from "./dom.js";
import { panel } from "./panel.js";
import { bars, card, empty, failure, id, ratingLink, tile } from "./parts.js";
import { sparkline } from "./plot.js";
import { source } from "./source.js";
import { NOTHING, clock, counted, day, label, lasting, moment, whole } from "./words.js";

const KEPT_SAMPLES = 40;
const SMOOTHED = 3; // shards report in bursts, so a rate spans this many samples

export function overview({ cases }, signal) {
  const samples = [];
  const side = h("div", { class: "stack" });
  const health = panel({
    signal,
    everyMs: 2000,
    vital: ({ problems }) => problems.join(),
    load: async () => {
      const status = await source.status();
      if (status.processed < samples.at(-1)?.processed) samples.length = 0; // a worker started over
      samples.push(status);
      samples.splice(0, samples.length - KEPT_SAMPLES);
      return status;
    },
    draw: (status) => {
      fill(side, source.live && nextClose(status), rejections(status));
      return [status.problems.map((problem) => failure(problem)), erasing(status), tiles(status, ratesOf(samples))];
    },
  });
  return [
    h("h1", {}, "Overview"),
    health,
    h("div", { class: "grid lopsided" }, queue(cases, signal), side),
  ];
}

function erasing({ pending_erasures: pending = [] }) {
  const waits = [...new Set(pending.flatMap((each) => each.waits_for))];
  return waits.length > 0 && h("p", { class: "callout calm" }, `An erasure is under way. It waits for ${waits.join(" and ")}.`);
}

const ratesOf = (samples) =>
  samples.slice(1).map((sample, at) => {
    const earlier = samples[Math.max(0, at + 1 - SMOOTHED)];
    return (1000 * (sample.processed - earlier.processed)) / Math.max(1, Date.parse(sample.now) - Date.parse(earlier.now));
  });

function tiles(status, rates) {
  const dead = !status.known || status.workers?.some((each) => each.silent);
  const unknown = (name) => tile(name, "Unknown", "a worker is not reporting");
  const flow = source.live
    ? [
      dead ? unknown("Throughput") : tile("Throughput", [whole(rates.at(-1)), sparkline(rates)], rates.length ? "records a second" : "measuring…"),
      !status.known ? unknown("Lag")
        : tile("Lag", whole(status.lag), dead ? "a worker is not reporting" : status.lag ? "records not yet scored" : "the workers have caught up"),
    ]
    : [
      tile("Events", whole(status.processed), "read and accepted"),
      tile("Waiting", whole(status.waiting), "ratings without their transaction"),
    ];
  return h("dl", { class: "tiles" },
    flow,
    !status.known ? unknown("Last tick") : tile("Last tick", status.closed ? day(status.closed) : NOTHING,
      status.closed ? `closed up to ${clock(status.closed)} UTC` : "none has closed yet"),
    !status.known ? unknown("Sellers") : tile("Sellers", whole(status.sellers), "who have sold or been rated"));
}

function rejections({ rejected, waiting, known, oldest_wait: oldest }) {
  const rows = Object.entries(rejected).sort(([, a], [, b]) => b - a);
  const named = (reason) =>
    source.live ? h("a", { href: link("rejected", { reason }), "data-key": reason }, label(reason)) : label(reason);
  return card("Rejections", "Events that were refused, by reason.",
    rows.length ? bars(rows.map(([reason, count]) => [named(reason), count, "bad"])) : empty(known ? "Nothing has been rejected." : "Unknown, until the workers report."),
    source.live && waiting > 0 && h("p", { class: "soft" }, `Waiting for a transaction: ${counted(waiting, "rating")}.`,
      oldest && [" The oldest is ", ratingLink(oldest.id), `, of ${day(oldest.time)}.`]));
}

function nextClose({ now, next_close: next, next_close_reason: reason, held_back_by: holding }) {
  const note = "Hidden scores follow each rating at once. Public ones move when a tick closes.";
  if (next) {
    const left = Date.parse(next) - Date.parse(now);
    return card("Public scores", note,
      h("p", {}, left > 0 ? ["They next move in ", h("strong", {}, lasting(left)), `, on ${moment(next)} UTC.`] : "They are about to move."));
  }
  const topics = Map.groupBy(holding, ({ partition }) => partition.replace(/\[\d+\]$/, ""));
  const line = ([topic, [slowest, ...others]]) =>
    h("li", {}, h("div", {}, id(topic),
      h("p", { class: "soft" }, `${counted(1 + others.length, "partition")}, `,
        slowest.clock ? `from ${moment(slowest.clock)}` : "no clock yet", slowest.idle && ", idle")));
  return card("Public scores", note,
    h("p", {}, `They have no set time to move: ${reason}.`),
    holding.length > 0 && h("ul", { class: "entries" }, [...topics].sort().map(line)));
}
