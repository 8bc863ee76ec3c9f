// The newest events that the workers refused, as they came.

import { remember } from "./address.js";
import { h } from "./dom.js";
import { panel } from "./panel.js";
import { card, choice, empty, field, id, pill } from "./parts.js";
import { source } from "./source.js";
import { label, moment, whole } from "./words.js";

const SHOWN = 100;

export function rejected({ reason = "" }, signal) {
  const filter = panel({
    signal,
    load: () => source.status(),
    draw: (status) => {
      const counts = Object.entries({ ...(reason && { [reason]: 0 }), ...status.rejected });
      const reasons = [["", "Any"], ...counts.map(([name, count]) => [name, `${label(name)} (${whole(count)})`])];
      return h("div", { class: "filters" }, field("Reason", choice(reasons, reason, (value) => {
        remember({ reason: (reason = value) });
        list.reload();
      })));
    },
  });
  const list = panel({
    signal,
    everyMs: 5000,
    load: () => source.rejected(reason, SHOWN),
    draw: (found) => (found.length ? h("ul", { class: "entries" }, found.map(entry)) : empty("No recent event was rejected.")),
  });
  return [h("h1", {}, "Rejected events"), filter, card("The newest", `Up to ${SHOWN}. They count for nothing until they are mended and sent again.`, list)];
}

const entry = ({ reason, message, event, time, source: from }) =>
  h("li", {}, h("div", {},
    h("p", {}, pill(label(reason), "bad"), " ", id(message)),
    h("p", {}, h("code", {}, id(event))),
    h("p", { class: "soft" }, moment(time), " · ", id(Object.entries(from).map((pair) => pair.join(" ")).join(", ")))));
