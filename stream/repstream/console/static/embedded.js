// Answers the views from the data inside a report, in the shapes of the API.

import { whole } from "./words.js";

export function embedded({ status, cases: { cases, total }, rings, sellers, records, details }) {
  const listed = new Map(records.map((each) => [each.hidden.seller, each])), detailed = new Map(details);
  const record = async (id) => listed.get(id) ??
    Promise.reject(Object.assign(new Error("This report does not list this seller. Run repstream explain."), { status: 404 }));
  const ring = (key) => rings.find((each) => each.case.id === key);
  const chosen = "those with warnings, the lowest scores and the most ratings";
  const cuts = [
    sellers.length < status.sellers && `It lists ${whole(sellers.length)} of ${whole(status.sellers)} sellers.`,
    details.length < status.sellers && `It has details of ${whole(details.length)}: ${chosen}.`,
    cases.length < total && `It has ${whole(cases.length)} of ${whole(total)} cases.`,
  ];
  return {
    live: false,
    notice: ["This file holds hidden scores and raters' ids. Keep it from sellers.", ...cuts.filter(Boolean)].join(" "),
    openSession: async () => ({ may_write: false }),
    status: async () => status,
    nextClose: async () => ({}),
    hasCase: ({ id, kind, sellers: [first] }) => (kind === "ring" ? Boolean(ring(id)) : detailed.has(first.seller)),
    hasDetails: (id) => detailed.has(id),
    cases: async (_, start, count) => ({ total: cases.length, cases: cases.slice(start, start + count) }),
    caseReview: async (key) => ring(key) ?? Promise.reject(new Error("this report has no details of that ring; run repstream alerts")),
    sellers: async (query) => page(sellers, query),
    publicScore: async (id) => (await record(id)).public,
    hiddenScore: async (id) => (await record(id)).hidden,
    review: async (id) => detailed.get(id).review,
    timeline: async (id) => detailed.get(id).timeline,
    shopfront: async (id) => detailed.get(id).shopfront,
    explanation: async (id, start, count) => {
      const { explanation } = detailed.get(id), { ratings, total: all } = explanation;
      return { ...explanation, start, all, total: ratings.length, ratings: ratings.slice(start, start + count) };
    },
  };
}

function page(sellers, { search, sort, order, min_ratings, max_score, start, count }) {
  const sign = order === "descending" ? -1 : 1;
  const found = sellers
    .filter((row) => row.seller.toLowerCase().includes(search.toLowerCase()))
    .filter((row) => row.ratings >= (min_ratings ?? 0))
    .filter((row) => !max_score || (row.score !== null && row.score <= max_score))
    .sort((a, b) =>
      (b.seller === search) - (a.seller === search) ||
      (a[sort] === null) - (b[sort] === null) ||
      sign * ((a[sort] > b[sort]) - (a[sort] < b[sort])));
  return { total: found.length, sellers: found.slice(Number(start ?? 0)).slice(0, count) };
}
