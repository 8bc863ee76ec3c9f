// Recent moderation: who did what and why, and a way to take it back.

import { h } from "./dom.js";
import { MOST_ORDERS, confirm, described, opposites } from "./moderation.js";
import { panel } from "./panel.js";
import { card, empty, id, pill, sellerLink } from "./parts.js";
import { source } from "./source.js";
import { counted, moment } from "./words.js";

const NAMED = 6;

export function orders(_, signal) {
  const list = panel({
    signal,
    everyMs: 4000,
    load: () => source.orders(MOST_ORDERS),
    draw: (found) => {
      if (!found.length) return empty("No orders yet. Retractions and bans will be listed here.");
      const batches = Map.groupBy(found, (order) => `${order.type} ${order.batch ?? order.id}`);
      return h("ul", { class: "entries" }, [...batches].map(([key, batch]) => entry(key, batch, list.reload)));
    },
  });
  return [h("h1", {}, "Orders"), card("Recent moderation", "From the moderation topic, newest first. Times are UTC.", list)];
}

function entry(key, batch, sent) {
  const [{ by, reason, ratee, sent: time }] = batch;
  const subjects = batch.slice(0, NAMED).map((order, at) => [at > 0 && ", ", id(order.user ?? order.rating ?? "(erased)")]);
  const back = opposites(batch);
  const onclick = () => confirm({
    title: `Undo ${counted(back.length, "order")}`,
    effect: "This sends the opposite orders. Both stay on record.",
    verb: "Undo", orders: back, sent,
  });
  return h("li", {},
    h("div", {},
      h("p", {}, h("strong", {}, described(batch)),
        ratee && batch.every((order) => order.ratee === ratee) && [" of ", sellerLink(ratee)],
        h("span", { class: "soft" }, " · ", subjects, batch.length > NAMED && ` and ${batch.length - NAMED} more`)),
      h("p", {}, reason ? id(reason) : h("span", { class: "soft" }, "No reason given")),
      h("p", { class: "soft" }, by && [id(by), " · "], moment(time))),
    batch.every((order) => !order.stands) && pill("Overruled"),
    back.length > 0 && source.session.may_write && h("button", { "data-key": key, onclick }, "Undo"));
}
