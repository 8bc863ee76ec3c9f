// Values over time. The pointer or the arrow keys pick a point, and the legend reads it out.

import { fill, h, svg } from "./dom.js";
import { clock, day, moment } from "./words.js";

const HEIGHT = 200, LEFT = 42, RIGHT = 6, TOP = 8, BOTTOM = 22;
const TWO_DAYS_MS = 2 * 86_400_000;
const picks = new Map(); // by title, so that fresh data does not move the cursor

/** A series has a `name`, a `tone` and `of(point)`, and may have `spread(point)`. `stacked` draws bars. */
export function plot({ title, points, series, ceiling, show, stacked }) {
  const times = points.map((point) => Date.parse(point.time));
  const levels = stacked ? levelsForStacks(points, series) : levelsFor(points, series, ceiling);
  const legend = h("figcaption", { class: "legend" });
  const cursor = svg("g");
  let width = 0, picked = times.indexOf(picks.get(title));
  const span = times.at(-1) - times[0];
  const share = (at) => (stacked ? (at + 0.5) / points.length : span ? (times[at] - times[0]) / span : 0.5);
  const x = (at) => LEFT + (width - LEFT - RIGHT) * share(at);
  const y = (value) =>
    TOP + (HEIGHT - TOP - BOTTOM) * (levels.at(-1) - value) / (levels.at(-1) - levels[0]);

  function read() {
    const at = picked < 0 ? points.length - 1 : picked, point = points[at];
    fill(legend,
      series.map(({ name, tone, of, spread }) =>
        h("span", {}, h("i", { class: tone }), `${name} `, h("strong", {}, show(of(point))),
          spread && of(point) !== null && ` ± ${show(spread(point))}`)),
      h("span", { class: "when" }, (times[at] % 86_400_000 ? moment : day)(times[at])));
    fill(cursor,
      picked >= 0 && svg("line", { class: "cursor", x1: x(at), x2: x(at), y1: TOP, y2: HEIGHT - BOTTOM }),
      series.filter(({ of }) => !stacked && of(point) !== null).map(({ tone, of }) =>
        svg("circle", { class: `dot ${tone}`, cx: x(at), cy: y(of(point)), r: 3.5 })));
  }

  function pick(at) {
    picked = at;
    picks.set(title, times[at]);
    read();
  }

  function draw() {
    width = area.clientWidth;
    const marks = new Set([0, points.length - 1]);
    const mark = (at) => svg("text", { x: x(at), y: HEIGHT - 4, "text-anchor": span ? (at ? "end" : "start") : "middle" },
      !stacked && span && span < TWO_DAYS_MS ? clock(times[at]) : day(times[at]));
    fill(area, svg("svg", { width, height: HEIGHT, "aria-hidden": "true" },
      levels.map((level) => [
        svg("line", { class: "rule", x1: LEFT, x2: width - RIGHT, y1: y(level), y2: y(level) }),
        svg("text", { x: LEFT - 8, y: y(level) + 4, "text-anchor": "end" }, level.toLocaleString("en")),
      ]),
      [...marks].map(mark),
      stacked
        ? stacks(series, points, x, y, (width - LEFT - RIGHT) / points.length)
        : series.toReversed().map((each) => traced(each, points, x, y, ceiling)),
      cursor));
    read();
  }

  const area = h("div", {
    class: "plot", tabindex: 0, role: "img", "data-key": title,
    "aria-label": `${title}. The arrow keys step through time.`,
    onpointermove: (event) => {
      const distances = times.map((_, at) => Math.abs(x(at) - event.clientX + area.getBoundingClientRect().left));
      pick(distances.indexOf(Math.min(...distances)));
    },
    onpointerleave: () => pick(-1),
    onkeydown: (event) => {
      const last = points.length - 1, at = picked < 0 ? last : picked;
      const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
      if (to === undefined) return;
      event.preventDefault();
      legend.ariaLive = "polite";
      pick(Math.max(0, Math.min(last, to)));
    },
  });
  const watcher = new ResizeObserver(() => (area.isConnected ? draw() : watcher.disconnect()));
  watcher.observe(area);
  read();
  return h("figure", {}, legend, area);
}

/** A line, and its band, broken wherever a value is missing. */
function traced({ tone, of, spread }, points, x, y, ceiling) {
  const runs = [[]];
  points.forEach((point, at) => (of(point) === null ? runs.push([]) : runs.at(-1).push(at)));
  const along = (run, side) => run.map((at) => {
    const value = of(points[at]) + (side && side * spread(points[at]));
    return `${x(at).toFixed(1)},${y(Math.max(0, Math.min(ceiling, value))).toFixed(1)}`;
  }).join(" ");
  return runs.filter((run) => run.length).map((run) => [
    spread && svg("polygon", { class: `band ${tone}`, points: `${along(run, 1)} ${along(run.toReversed(), -1)}` }),
    svg("polyline", { class: `line ${tone}`, points: along(run, 0) }),
  ]);
}

function stacks(series, points, x, y, room) {
  const bar = Math.min(28, room > 4 ? room - 1 : room), tops = points.map(() => 0);
  return series.map(({ tone, of }) => {
    const shapes = points.map((point, at) => {
      const bottom = y(tops[at]);
      tops[at] += of(point);
      return of(point) ? `M${x(at) - bar / 2} ${bottom}V${y(tops[at])}h${bar}V${bottom}z` : "";
    });
    return svg("path", { class: `stacks ${tone}`, d: shapes.join("") });
  });
}

const levelsForStacks = (points, series) =>
  roundLevels(0, Math.max(4, ...points.map((point) => series.reduce((sum, { of }) => sum + of(point), 0))), [1, 2, 5, 10]);

/** Round levels that take in every value, and at least a tenth of the range. */
function levelsFor(points, series, ceiling) {
  const values = series.flatMap(({ of, spread }) =>
    points.filter((point) => of(point) !== null).flatMap((point) => {
      const reach = spread?.(point) ?? 0;
      return [of(point) - reach, of(point) + reach];
    }));
  const high = Math.min(ceiling, Math.max(ceiling / 10, ...values));
  const low = Math.max(0, Math.min(high - ceiling / 10, ...values));
  return roundLevels(low, high, [1, 2, 2.5, 5, 10]);
}

function roundLevels(low, high, steps) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = steps.map((each) => each * power).find((each) => each * 4.01 >= high - low);
  const first = Math.floor(low / step + 1e-9), last = Math.ceil(high / step - 1e-9);
  return Array.from({ length: last - first + 1 }, (_, at) => Number(((first + at) * step).toPrecision(6)));
}

export function sparkline(values) {
  const most = Math.max(1, ...values);
  const points = values.map((value, at) => `${(100 * at) / (values.length - 1)},${28 - (26 * value) / most}`);
  return values.length > 2 && svg("svg",
    { class: "spark first", viewBox: "0 0 100 28", preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("polyline", { class: "line", points: points.join(" ") }));
}
