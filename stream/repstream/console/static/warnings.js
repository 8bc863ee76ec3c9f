// Warnings, in the overview's list and at the top of a seller's view.

import { link } from "./address.js";
import { h } from "./dom.js";
import { panel } from "./panel.js";
import { empty, id, pager, pill, sellerLink } from "./parts.js";
import { source } from "./source.js";
import { counted, day, label } from "./words.js";

const PAGE = 25, MOST_LISTED = 5000;
const NAMED_RATERS = 5;
const MEANINGS = {
  crowded_origin: "Many raters come from one network.",
  damped_surge: "Far more ratings than usual lean one way, so they count for less.",
  flooding_rater: "The same accounts rate again and again.",
  sudden_fall: "Recent ratings are much worse than earlier ones. They may be real complaints.",
};

const extent = ({ ratings, rater_count: raters, latest }) =>
  `${counted(ratings, "rating")} by ${counted(raters, "rater")}, the latest on ${day(latest)}`;

export function warningList(signal) {
  let start = 0;
  const go = (to) => {
    start = to;
    list.reload();
  };
  const list = panel({
    signal,
    everyMs: 3000,
    load: () => source.alerts(start, PAGE),
    draw: ({ alerts, total }) => {
      if (!alerts.length && start) go(0); // the list has shrunk
      if (!alerts.length) return empty("No warning is up.");
      return [bySeller(alerts), total > PAGE && pager({ start, count: PAGE, total, last: MOST_LISTED - PAGE }, go)];
    },
  });
  return list;
}

function bySeller(alerts) {
  const line = (warning) => {
    const { seller, alert, raters } = warning;
    const href = link("seller", { id: seller, warning: alert });
    return h("li", {},
      pill(label(alert), "warn"),
      h("span", { class: "soft" }, extent(warning)),
      source.live && raters.length > 0 && h("a", { href, "data-key": `${alert} ${seller}` }, "Review raters"));
  };
  const entry = ([seller, theirs]) =>
    h("li", { class: "warned" }, h("strong", {}, sellerLink(seller)), h("ul", {}, theirs.map(line)));
  return h("ul", { class: "entries" }, [...Map.groupBy(alerts, (each) => each.seller)].map(entry));
}

export const warningCallouts = (alerts, chosen) =>
  alerts.map((warning) => {
    const { alert, raters } = warning;
    const onclick = () => chosen.review(raters);
    const some = raters.length < warning.rater_count ? "the first " : "";
    return h("div", { class: "callout" },
      h("p", {}, h("strong", {}, `${label(alert)}. `), MEANINGS[alert], h("br"),
        h("span", { class: "soft" }, `${extent(warning)}: `,
          raters.slice(0, NAMED_RATERS).map((rater, at) => [at > 0 && ", ", id(rater)]),
          warning.rater_count > NAMED_RATERS && " …")),
      source.live && raters.length > 0 && h("button", { "data-key": alert, onclick }, `Select ${some}${counted(raters.length, "rater")}`));
  });
