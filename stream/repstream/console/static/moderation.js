// Asks who and why, sends actions, and offers the way back.

import { fill, h, stored } from "./dom.js";
import { failure, field, id } from "./parts.js";
import { source } from "./source.js";
import { counted, label } from "./words.js";

export const MOST_ACTIONS = 10_000;
export const SETTLING_MS = 1000; // about how long an action takes to reach the scores
export const BAN_EFFECT = "Everything that they have rated or will rate stops counting, for every seller. You can undo this.";
const KINDS = {
  retraction: { done: "Retracted", noun: "rating", opposite: "restore", harsh: true },
  restore: { done: "Restored", noun: "rating", opposite: "retraction" },
  ban: { done: "Banned", noun: "user", opposite: "unban", harsh: true },
  unban: { done: "Unbanned", noun: "user", opposite: "ban" },
  cancel: { done: "Cancelled", noun: "transaction", opposite: "reinstate", harsh: true },
  reinstate: { done: "Reinstated", noun: "transaction", opposite: "cancel" },
  link: { done: "Linked", noun: "user" },
  erase: { done: "Erased", noun: "user" },
  check: { done: "Checked", noun: "rating" },
};
const moderator = stored("localStorage", "moderator");

export const described = (type, count) => `${KINDS[type]?.done ?? label(type)} ${counted(count, KINDS[type]?.noun ?? "event")}`;
export const undoable = (type) => Boolean(KINDS[type]?.opposite);

/** An erased user's id is null, and what names them cannot be sent again. */
export const opposites = (actions) =>
  actions
    .filter((each) => undoable(each.type) && (each.user ?? each.rating ?? (each.buyer && each.seller)) && each.stands !== false)
    .map(({ type, user, rating, ratee, transaction, buyer, seller }) =>
      ({ type: KINDS[type].opposite, user, rating, ratee, transaction, buyer, seller }));

/** A dialog for a name and a text. `send(by, text)` stores them, and `done` gets its result. */
export function ask({ title, effect, verb, what, harsh, send, done }) {
  const { name } = source.session;
  const by = h("input", { required: true, maxlength: 500, pattern: ".*\\S.*", value: name ?? moderator.get() });
  const text = h("input", { required: true, maxlength: 500, pattern: ".*\\S.*" });
  const problem = h("div", { class: "stack" });
  const go = h("button", { class: harsh ? "danger" : "primary" }, verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    go.disabled = true;
    try {
      const result = await send(by.value, text.value);
      if (!name) moderator.set(by.value);
      dialog.close();
      done(result);
    } catch (error) {
      fill(problem, failure(error.message));
      go.disabled = false;
    }
  };
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() },
    h("form", { class: "stack", onsubmit },
      h("h2", {}, title),
      h("p", { class: "soft" }, effect),
      name ? h("p", {}, "It is recorded under your name, ", h("strong", {}, id(name)), ".") : field("Your name", by),
      field(what, text),
      problem,
      h("div", { class: "row end" },
        h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"), go)));
  document.body.append(dialog);
  dialog.showModal();
  (by.value ? text : by).focus();
}

/** `sent` is called after the actions go out, and again after their undo. */
export const confirm = ({ actions, sent, ...words }) =>
  ask({
    ...words, what: "Reason", harsh: KINDS[actions[0].type].harsh,
    send: async (by, reason) => {
      await source.send({ by, reason, orders: actions });
      return { by, reason };
    },
    done: (signature) => {
      sent();
      offerUndo(actions, signature, sent);
    },
  });

function offerUndo(actions, { by, reason }, sent) {
  const onclick = async () => {
    undo.disabled = true;
    const back = opposites(actions);
    try {
      await source.send({ by, reason: [..."Undo: ", ...reason].slice(0, 500).join(""), orders: back });
      sent();
      toast(`${described(back[0].type, back.length)}.`);
    } catch (error) {
      undo.disabled = false;
      toast(`Not undone: ${error.message}`, undo);
    }
  };
  const undo = h("button", { onclick }, "Undo");
  toast(`${described(actions[0].type, actions.length)}.`, undo);
}

export function toast(text, action) {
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
