// Asks who and why, sends orders, and offers the way back.

import { fill, h, stored } from "./dom.js";
import { failure, field } from "./parts.js";
import { source } from "./source.js";
import { counted } from "./words.js";

export const MOST_ORDERS = 1000;
const KINDS = {
  retraction: { done: "Retracted", noun: "rating", opposite: "restore" },
  restore: { done: "Restored", noun: "rating", opposite: "retraction" },
  ban: { done: "Banned", noun: "user", opposite: "unban" },
  unban: { done: "Unbanned", noun: "user", opposite: "ban" },
  link: { done: "Linked", noun: "user" },
  erase: { done: "Erased", noun: "user" },
  check: { done: "Checked", noun: "rating" },
};
const moderator = stored("localStorage", "moderator");

export const described = (orders) =>
  `${KINDS[orders[0].type].done} ${counted(orders.length, KINDS[orders[0].type].noun)}`;

export const opposites = (orders) =>
  orders
    .filter((order) => KINDS[order.type].opposite && (order.user ?? order.rating) && order.stands !== false)
    .map(({ type, user, rating, ratee }) => ({ type: KINDS[type].opposite, user, rating, ratee }));

/** `sent` is called after the orders go out, and again after their undo. */
export function confirm({ title, effect, verb, orders, sent }) {
  const by = h("input", { required: true, maxlength: 500, pattern: ".*\\S.*", value: moderator.get() });
  const reason = h("input", { required: true, maxlength: 500, pattern: ".*\\S.*" });
  const problem = h("div", { class: "stack" });
  const go = h("button", { class: ["ban", "retraction"].includes(orders[0].type) ? "danger" : "primary" }, verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    go.disabled = true;
    try {
      const signature = { by: by.value, reason: reason.value };
      await source.send({ ...signature, orders });
      moderator.set(by.value);
      dialog.close();
      sent();
      offerUndo(orders, signature, sent);
    } catch (error) {
      fill(problem, failure(error.message));
      go.disabled = false;
    }
  };
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() },
    h("form", { class: "stack", onsubmit },
      h("h2", {}, title),
      h("p", { class: "soft" }, effect),
      field("Your name", by),
      field("Reason", reason),
      problem,
      h("div", { class: "row end" },
        h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"), go)));
  document.body.append(dialog);
  dialog.showModal();
  (by.value ? reason : by).focus();
}

function offerUndo(orders, { by, reason }, sent) {
  const onclick = async () => {
    undo.disabled = true;
    const back = opposites(orders);
    try {
      await source.send({ by, reason: [..."Undo: ", ...reason].slice(0, 500).join(""), orders: back });
      sent();
      toast(`${described(back)}.`);
    } catch (error) {
      undo.disabled = false;
      toast(`Not undone: ${error.message}`, undo);
    }
  };
  const undo = h("button", { onclick }, "Undo");
  toast(`${described(orders)}.`, undo);
}

function toast(text, action) {
  const holder = document.getElementById("toast");
  const onclick = () => {
    fill(holder);
    document.getElementById("view").focus({ preventScroll: true });
  };
  const close = h("button", { class: "quiet", onclick }, "Close");
  fill(holder, h("div", { onkeydown: (event) => event.key === "Escape" && onclick() },
    h("span", {}, text), action, close));
  close.focus(); // not the action, which a held Enter key would set off
}

addEventListener("hashchange", () => {
  document.querySelector("dialog")?.close();
  fill(document.getElementById("toast"));
});
