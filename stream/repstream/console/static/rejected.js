// The newest events that the workers refused, as they came.

import { remember } from "./address.js";
import { h } from "./dom.js";
import { panel } from "./panel.js";
import { card, choice, empty, field, id, pill, searchBox } from "./parts.js";
import { source } from "./source.js";
import { label, moment, whole } from "./words.js";

const SHOWN = 100;
// These had reached a shard, which takes the same id again for a repeat.
const FINAL = new Set(["id_reused", "past_deadline", "wrong_parties", "wrong_item", "no_transaction"]);

export function rejected({ reason = "", search = "" }, signal) {
  const box = searchBox(search, "Part of an event, such as an id", signal, () => {
    remember({ search: box.value });
    list.reload();
  });
  const filter = choice([["", "Any"], ...(reason ? [[reason, label(reason)]] : [])], reason, (value) => {
    remember({ reason: (reason = value) });
    list.reload();
  });
  const counts = panel({
    signal, everyMs: 5000,
    load: async () => (await source.status()).rejected,
    draw: (found) => { // in place, so that an open list stays open
      for (const [value, count] of Object.entries(found)) {
        const option = [...filter.options].find((each) => each.value === value) ?? filter.appendChild(h("option", { value }));
        option.textContent = `${label(value)} (${whole(count)})`;
      }
    },
  });
  const list = panel({
    signal,
    everyMs: 5000,
    load: () => source.rejected(reason, SHOWN, box.value),
    draw: (found) => found.length
      ? h("ul", { class: "entries" }, found.map(rejection))
      : empty(box.value ? "No recent rejected event has this text." : "No recent event was rejected."),
  });
  return [
    h("h1", {}, "Rejected events"),
    h("form", { class: "filters", role: "search", onsubmit: (event) => event.preventDefault() },
      field("Search", box, "grow"), field("Reason", filter)),
    counts,
    card("The newest", `Up to ${SHOWN}. They count for nothing.`, list),
  ];
}

function advice(reason) {
  if (reason === "too_old") return "It is older than the setting history keeps, and would be rejected again.";
  return FINAL.has(reason) ? "Mend it and send it under a new id. The same id would be passed over." : "Mend it and send it again.";
}

export const rejection = ({ reason, message, event, time, key, source: from }) =>
  h("li", {}, h("div", {},
    h("p", {}, pill(label(reason), "bad"), " ", id(message)),
    h("p", {}, h("code", {}, id(event))),
    h("p", { class: "soft" }, event !== "[erased]" && `${advice(reason)} · `, moment(time), " · ",
      id(Object.entries({ ...from, ...(key && { key }) }).map((pair) => pair.join(" ")).join(", ")))));
