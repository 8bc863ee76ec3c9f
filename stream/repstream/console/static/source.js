// Where the views get their data: the API, or what a report carries inside itself.

import { queryOf } from "./address.js";
import { stored } from "./dom.js";
import { embedded } from "./embedded.js";

const PATIENCE_MS = 40_000;
export const token = stored("sessionStorage", "token");

async function call(path, query = {}, body = undefined) {
  // A header holds bytes, so a token in another script goes as UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token.get() ?? ""));
  const response = await fetch(`v1/${path}?${queryOf(query)}`, {
    method: body ? "POST" : "GET",
    headers: { authorization: `Bearer ${bytes}`, "content-type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Error("the console's server does not answer");
  });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  if (response.status === 401) dispatchEvent(new Event("token-refused"));
  const message = answer?.error ?? `the server answered ${response.status}`;
  throw Object.assign(new Error(message), { status: response.status });
}

// The id goes in the query, since a browser would take the seller ".." for a step up.
const about = (id, part, query, body) => call(`sellers/-${part}`, { id, ...query }, body);
const orNull = (error) => (error.status === 404 ? null : Promise.reject(error));

const api = {
  live: true,
  openSession: () => call("session"),
  status: () => call("status"),
  alerts: (start, count) => call("alerts", { start, count }),
  alertsOf: (id) => about(id, "/alerts"),
  sellers: (query) => call("sellers", query),
  publicScore: (id) => about(id, "").catch(orNull),
  hiddenScore: (id) => about(id, "/hidden"),
  timeline: (id) => about(id, "/timeline"),
  explanation: (id, start, count) => about(id, "/explanation", { start, count }),
  preview: (id, raters) => about(id, "/preview", {}, { raters }),
  paths: (id, viewer) => about(id, "/paths", { viewer }),
  orders: async (count) => (await call("orders", { count })).orders,
  send: (signed) => call("orders", {}, signed),
};

const carried = document.getElementById("data");
export const source = carried ? embedded(JSON.parse(carried.textContent)) : api;
