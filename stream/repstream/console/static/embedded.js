// Answers the views from the data inside a report, in the shapes of the API.

import { whole } from "./words.js";

export function embedded({ status, cases: { cases, total }, rings, sellers, details }) {
  const detailed = new Map(details.map((each) => [each.hidden.seller, each]));
  const detail = async (id) => {
    if (detailed.has(id)) return detailed.get(id);
    const limit = `This report has details of ${whole(details.length)} sellers: those with warnings, then the most rated. For any other, run repstream explain.`;
    throw Object.assign(new Error(limit), { status: 404 });
  };
  const cut = sellers.length < status.sellers
    ? ` It lists ${whole(sellers.length)} of ${whole(status.sellers)} sellers: those with warnings, then the most rated.`
    : "";
  const fewer = cases.length < total ? ` It has ${whole(cases.length)} of ${whole(total)} cases.` : "";
  return {
    live: false,
    notice: `This file holds hidden scores and raters' ids. Keep it from sellers.${cut}${fewer}`,
    openSession: async () => ({ may_write: false }),
    status: async () => status,
    nextClose: async () => ({}),
    cases: async (_, start, count) => ({ total: cases.length, cases: cases.slice(start, start + count) }),
    caseReview: async (key) => rings.find((each) => each.case.id === key) ?? Promise.reject(new Error("this report has no details of that ring; run repstream alerts")),
    review: async (id) => (await detail(id)).review,
    sellers: async (query) => listed(sellers, query),
    publicScore: async (id) => (await detail(id)).public,
    hiddenScore: async (id) => (await detail(id)).hidden,
    timeline: async (id) => (await detail(id)).timeline,
    explanation: async (id, start, count) => {
      const { explanation } = await detail(id), { ratings } = explanation;
      return { ...explanation, start, total: ratings.length, ratings: ratings.slice(start, start + count) };
    },
  };
}

function listed(sellers, { search, sort, order, min_ratings, max_score, start, count }) {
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
