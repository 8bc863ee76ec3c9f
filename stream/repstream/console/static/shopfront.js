// What shoppers see of a seller: the summary, their place in the order, holds and products.

import { listingButton } from "./controls.js";
import { h } from "./dom.js";
import { twice } from "./moderation.js";
import { panel } from "./panel.js";
import { bars, card, id, pill, table } from "./parts.js";
import { source } from "./source.js";
import { counted, label, short, whole } from "./words.js";

export function shopfront(seller, signal) {
  const body = panel({
    signal, everyMs: 4000,
    load: () => source.shopfront(seller),
    draw: (found) => [
      found.summary ? figures(found.summary) : h("p", { class: "soft" },
        "They see only the public score. A count, an average and a histogram come with the setting summary."),
      h("div", { class: "row apart" },
        found.listed ? h("p", {}, source.live && place(found)) : h("p", {}, pill("Delisted", "bad"), " They are in no ranking."),
        source.live && listingButton([seller], found.listed, twice(body.reload, signal))),
      found.products.length > 0 && products(found),
    ],
  });
  return Object.assign(card("What shoppers see", null, body), { reload: body.reload });
}

function figures({ count, average, histogram, recent, aspects, held }) {
  const bins = Object.entries(histogram).sort(([a], [b]) => b - a);
  const middle = (Number(bins[0][0]) + Number(bins.at(-1)[0])) / 2;
  const parts = [
    ...Object.entries(recent).map(([span, each]) => [`Last ${parseInt(span)} days`, each]),
    ...Object.entries(aspects).map(([name, each]) => [label(name), each]),
  ].filter(([, each]) => each.count);
  return [
    h("p", { class: "headline" }, count ? [h("strong", {}, `★ ${short(average)}`), ` from ${counted(count, "rating")}`] : "No rating counts.",
      held > 0 && [" ", pill(`${whole(held)} held, being checked`, "warn")]),
    count > 0 && bars(bins.map(([value, ratings]) => [value, ratings, value > middle ? "good" : value < middle ? "bad" : "soft"])),
    parts.length > 0 && h("p", { class: "soft" }, parts.map(([name, each]) => `${name}: ${short(each.average)} (${whole(each.count)})`).join(" · ")),
  ];
}

const place = ({ place: at, ranked, summary }) =>
  at ? ["Place ", h("strong", {}, whole(at)), ` of ${whole(ranked)}, by ${summary ? "sort key" : "public score"}.`]
    : "They have too few ratings to be ranked.";

const products = ({ products: found, product_count: total }) => [
  table([
    { title: "Product", cell: ({ item }) => id(item) },
    { title: "Ratings here", kind: "number", cell: ({ count }) => whole(count) },
    { title: "Average", kind: "number", cell: ({ average }) => short(average) },
  ], found),
  total > found.length && h("p", { class: "soft" }, `The ${whole(found.length)} most rated of ${counted(total, "product")}.`),
];
