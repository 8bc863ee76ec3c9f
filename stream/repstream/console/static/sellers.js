// Every seller: search, sort and filter. The workers do all three. A search finds raters too.

import { link, remember } from "./address.js";
import { h } from "./dom.js";
import { panel } from "./panel.js";
import { card, choice, empty, field, metered, pager, pill, raterLink, searchBox, sellerLink, table } from "./parts.js";
import { source } from "./source.js";
import { day, label, score, short, signed, whole } from "./words.js";

const PAGE = 25;
const LAST_START = 5000;
const RATINGS = [["", "Any number"], ...["1", "5", "20", "100", "1000"].map((n) => [n, `${n} or more`])];
const SCORES = [["", "Any"], ...["0.9", "0.8", "0.6", "0.4"].map((n) => [n, `${n} or less`])];

const named = (row) =>
  h("div", { class: "row" }, sellerLink(row.seller), row.alerts.map((name) => pill(label(name), "warn")));
const gap = (row) => h("span", { class: row.gap < -0.05 ? "bad" : "soft" }, signed(row.gap));
const COLUMNS = [
  { sort: "seller", title: "Seller", cell: named },
  { sort: "score", title: "Hidden", cell: (row) => metered(row.score) },
  { title: "Average", kind: "number", cell: (row) => short(row.average) },
  { sort: "public", title: "Public", kind: "number wide-only", cell: (row) => score(row.public) },
  { sort: "gap", title: "Gap", kind: "number wide-only", cell: gap },
  { sort: "sporas", title: "Sporas", kind: "number wide-only", cell: (row) => whole(row.sporas) },
  { sort: "ratings", title: "Ratings", kind: "number", cell: (row) => whole(row.ratings) },
  { sort: "trades", title: "Trades", kind: "number wide-only", cell: (row) => whole(row.trades) },
];

export function sellers({ find, ...parameters }, signal) {
  const query = { search: "", sort: "ratings", order: "descending", ...parameters };
  const change = (changes) => {
    if (signal.aborted) return;
    Object.assign(query, { start: null, search: search.value }, changes);
    remember({ ...query, find: null });
    list.reload();
    others.reload();
  };
  const search = searchBox(query.search, source.live ? "Part of a seller's or a rater's id" : "Part of an id", signal, () => search.value === query.search || change());
  const findRaters = async (count) => (search.value && source.live ? source.raters(search.value, count) : { raters: [] });
  const openFirst = async (event) => {
    event.preventDefault();
    const asked = [source.sellers({ ...query, search: search.value, start: 0, count: 1 }), findRaters(1)];
    const [page, found] = await Promise.all(asked).catch(() => []);
    change();
    const seller = page?.sellers[0]?.seller, rater = found?.raters[0]?.rater;
    const isRater = !seller || (rater === search.value && seller !== rater);
    if (search.value && (seller ?? rater) && !signal.aborted) location.hash = isRater ? link("rater", { id: rater }) : link("seller", { id: seller });
  };
  const others = panel({ signal, load: () => findRaters(PAGE), draw: raters });
  const list = panel({
    signal,
    everyMs: 10_000,
    load: () => source.sellers({ ...query, count: PAGE }),
    draw: (page) => results(page, query, change),
  });
  return [
    h("h1", {}, "Sellers"),
    h("form", { class: "filters", role: "search", onsubmit: openFirst },
      field("Search", search, "grow"),
      field("Ratings", choice(RATINGS, query.min_ratings, (min_ratings) => change({ min_ratings }))),
      field("Hidden score", choice(SCORES, query.max_score, (max_score) => change({ max_score })))),
    h("div", { class: "card" }, list),
    others,
  ];
}

const raters = ({ raters: found, more }) =>
  found.length > 0 && card("Raters", more && "There are more. Type more of the id.", table([
    { title: "Rater", cell: (row) => [raterLink(row.rater), " ", row.banned && pill("Banned", "bad")] },
    { title: "First seen", kind: "nowrap", cell: (row) => day(row.first_seen) },
    { title: "Ratings", kind: "number", cell: (row) => whole(row.total) },
    { title: "Trades", kind: "number wide-only", cell: (row) => whole(row.trades) },
  ], found));

function results(page, query, change) {
  if (!page.sellers.length) {
    const narrowed = query.search || query.min_ratings || query.max_score || Number(query.start);
    return empty(narrowed ? ["No seller matches. ", source.live && query.search && h("a", { href: link("reviews", { search: query.search }) }, "Look for a review or an order")] : "No sellers yet. They appear with their first sale or rating.");
  }
  const sortable = ({ sort, title, ...column }) => {
    if (!sort) return { title, ...column };
    const sorted = query.sort === sort && query.order;
    const rising = sorted ? sorted === "descending" : !["ratings", "trades"].includes(sort);
    const onclick = () => change({ sort, order: rising ? "ascending" : "descending" });
    return { ...column, sorted, title: h("button", { "data-key": sort, onclick }, title) };
  };
  const span = { start: Number(query.start ?? 0), count: PAGE, total: page.total, last: LAST_START };
  return [table(COLUMNS.map(sortable), page.sellers), pager(span, (start) => change({ start }))];
}
