// Buttons that act on one rating or one user, wherever they show.

import { link } from "./address.js";
import { h } from "./dom.js";
import { ask, confirm, toast } from "./moderation.js";
import { field, id } from "./parts.js";
import { source } from "./source.js";
import { counted, escaped } from "./words.js";

export const ON_RATINGS = {
  retraction: { verb: "Retract", harsh: true, effect: "What is retracted stops counting. Its rater can still rate. You can undo this." },
  restore: { verb: "Restore", effect: "What is restored counts again." },
  hold: { verb: "Hold", effect: "What is held stops counting for a while. It comes back by itself, unless it is retracted or its rater is banned." },
  release: { verb: "Release", effect: "What is released counts again, and automod will not hold it." },
};
const WAYS_BACK = { retracted: ["restore"], held: ["release"] };
const WAYS_OUT = { counted: ["hold", "retraction"], held: ["retraction"], waiting: ["retraction"] };

/** `status` is "counted", or why it is left out. Without `all`, only the way back is offered. */
export function ratingButtons({ id: rating, ratee, status }, sent, all = false) {
  const button = (type) => {
    const { verb } = ON_RATINGS[type];
    const onclick = () => confirm({ ...ON_RATINGS[type], title: `${verb} this rating`, actions: [{ type, rating, ratee }], sent });
    return h("button", { class: "small", "data-key": `${type} ${ratee} ${rating}`, onclick }, verb);
  };
  return source.session.may_write && [...(WAYS_BACK[status] ?? []), ...((all && WAYS_OUT[status]) || [])].map(button);
}

/** Delists these sellers, or relists them. */
export function listingButton(users, listed, sent, text) {
  const [verb, type, effect] = listed
    ? ["Delist", "delist", "They leave every ranking. Their scores and reviews stay. You can undo this."]
    : ["Relist", "relist", "They return to the rankings."];
  const title = `${verb} ${counted(users.length, "seller")}`;
  const onclick = () => confirm({ title, effect, verb, harsh: listed, actions: users.map((user) => ({ type, user })), sent });
  return source.session.may_write && h("button", { "data-key": "listing", onclick }, text ?? verb);
}

export function eraseButton(user) {
  const onclick = () => {
    const typed = h("input", { required: true, autocomplete: "off", autocapitalize: "off", spellcheck: "false" });
    typed.addEventListener("input", () =>
      typed.setCustomValidity([user, escaped(user)].includes(typed.value) ? "" : "This is not their id."));
    ask({
      title: "Erase this user", verb: "Erase for good", what: "Reason", harsh: true,
      effect: [h("strong", {}, id(user)), h("br"), "Their trades and ratings, given and received, are deleted, and their id leaves this console. This cannot be undone."],
      more: field("Type their id to confirm", typed),
      send: (by, reason) => source.send({ by, reason, orders: [{ type: "erase", user }] }),
      done: () => {
        dispatchEvent(new Event("erased"));
        addEventListener("hashchange", () => toast("Erased 1 user."), { once: true });
        location.replace(link(""));
      },
    });
  };
  return source.session.may_erase && h("button", { class: "quiet", "data-key": "erase", onclick }, "Erase…");
}
