// Where the views get their data: the API, or what a report carries inside itself.

import { queryOf } from "./address.js";
import { stored } from "./dom.js";
import { embedded } from "./embedded.js";

const PATIENCE_MS = 40_000;
export const token = stored("sessionStorage", "token");

async function request(path, query, body) {
  // A header holds bytes, so a token in another script goes as UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token.get() ?? ""));
  const response = await fetch(`v1/${path}?${queryOf(query)}`, {
    method: body ? "POST" : "GET",
    headers: { ...(bytes && { authorization: `Bearer ${bytes}` }), "content-type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Error("the console's server does not answer");
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("token-refused"));
  const message = (await response.json().catch(() => null))?.error ?? `the server answered ${response.status}`;
  throw Object.assign(new Error(message), { status: response.status });
}

const call = async (path, query = {}, body = undefined) =>
  (await request(path, query, body)).json().catch(() => Promise.reject(new Error("the server's answer cannot be read")));

// The id goes in the query, since a browser would take the seller ".." for a step up.
const about = (id, part, query, body) => call(`sellers/-${part}`, { id, ...query }, body);
const orNull = (error) => (error.status === 404 ? null : Promise.reject(error));

const api = {
  live: true,
  openSession: () => call("session"),
  status: () => call("status"),
  nextClose: () => call("next_close"),
  cases: (state, start, count) => call("cases", { state, start, count, stale: true }),
  hasCase: () => true,
  hasDetails: () => true,
  caseReview: (key) => call(`cases/${encodeURIComponent(key) || "-"}`),
  review: (id) => about(id, "/review"),
  decide: (key, decision) => call(`cases/${key}/decision`, {}, decision),
  raters: (search, count) => call("raters", { search, count }),
  rater: (id, start, count) => call("raters/-", { id, start, count }),
  find: (search, count) => call("ratings", { search, count }),
  transaction: (id, order) => about(id, "/transaction", order).catch(orNull),
  rejected: async (reason, count, search) => (await call("rejected", { reason, count, search })).rejected,
  sellers: (query) => call("sellers", query),
  publicScore: (id) => about(id, "").catch(orNull),
  hiddenScore: (id) => about(id, "/hidden"),
  timeline: (id, days) => about(id, "/timeline", { days }),
  explanation: (id, start, count) => about(id, "/explanation", { start, count }),
  preview: (id, raters) => about(id, "/preview", {}, { raters }),
  banPreview: (raters, besides) => call("bans/preview", {}, { raters, besides }),
  shopfront: (id) => about(id, "/shopfront"),
  paths: (id, viewer) => about(id, "/paths", { viewer }),
  audit: (search, start, count) => call("audit", { search, start, count }),
  auditEntry: (key, start, count) => call(`audit/${key}`, { start, count }),
  auditFile: async (search) => (await request("audit/export", { search })).blob(),
  send: (signed) => call("orders", {}, signed),
};

const carried = document.getElementById("data");
export const source = carried ? embedded(JSON.parse(carried.textContent)) : api;
