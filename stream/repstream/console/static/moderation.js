// Asks who and why, sends actions, and offers the way back.

import { fill, h, stored } from "./dom.js";
import { choice, failure, field, id } from "./parts.js";
import { source } from "./source.js";
import { counted, escaped, whole } from "./words.js";

export const MOST_ACTIONS = 10_000;
export const BAN_EFFECT = "Everything that they have rated or will rate stops counting, for every seller. You can undo this.";
const SETTLING_MS = 1000; // about how long an action takes to reach the scores
const NAMED = 8;
const HOLD_FOR = [["14d", "14 days"], ["3d", "3 days"], ["30d", "30 days"], ["90d", "90 days"]];
const moderator = stored("localStorage", "moderator");

const kindOf = (type) => source.session.actions[type];
const described = (actions) => `${kindOf(actions[0].type).done} ${counted(actions.length, kindOf(actions[0].type).subject)}`;

/** A release has no undo, since a hold needs an end. */
export function undoable(type) {
  const { opposite, details } = kindOf(type);
  return Boolean(opposite) && kindOf(opposite).details.every((name) => details.includes(name));
}

/** Not of an action that changed nothing, which would lift someone else's, nor of an erased user's. */
export const opposites = (actions) =>
  actions
    .filter((each) => undoable(each.type) && each.stands !== false && !each.redundant)
    .filter((each) => kindOf(each.type).details.every((name) => each[name] || name === "ratee"))
    .map((each) => {
      const type = kindOf(each.type).opposite;
      return { type, ...Object.fromEntries(kindOf(type).details.map((name) => [name, each[name]])) };
    });

/** Calls `reload` now, for the audit, and again when the scores have followed. */
export const twice = (reload, signal) => () => {
  reload();
  setTimeout(() => signal.aborted || reload(), SETTLING_MS);
};

/**
 * A dialog for a name and a text. `send(by, text)` stores them, and `done` gets its result.
 * If the server says that things have changed, `outdated` is called once the news is read.
 */
export function ask({ title, effect, verb, what, harsh, more, send, done, outdated }) {
  const { name } = source.session;
  const by = h("input", { required: true, maxlength: 500, pattern: ".*\\S.*", value: name ?? moderator.get() });
  const text = h("input", { required: true, maxlength: 500, pattern: ".*\\S.*" });
  const problem = h("div", { class: "stack" });
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const go = h("button", { class: harsh ? "danger" : "primary" }, verb);
  const refused = (error) => {
    fill(problem, h("div", { class: "callout", role: "alert" },
      h("p", {}, h("strong", {}, "Nothing was done. "), "This has changed: ", escaped(error.message), ".")));
    dialog.addEventListener("close", outdated);
    Object.assign(go, { hidden: true, disabled: true });
    cancel.textContent = "Look again";
    cancel.focus();
  };
  const onsubmit = async (event) => {
    event.preventDefault();
    go.disabled = cancel.disabled = true; // it can no longer be called off
    const outcome = await send(by.value, text.value).then((value) => ({ value }), (error) => ({ error }));
    go.disabled = cancel.disabled = false;
    if ([404, 409].includes(outcome.error?.status)) return refused(outcome.error);
    if (outcome.error) return fill(problem, failure(outcome.error.message));
    if (!name) moderator.set(by.value);
    dialog.close();
    done(outcome.value);
  };
  const oncancel = (event) => cancel.disabled && event.preventDefault();
  const dialog = h("dialog", { "aria-label": title, oncancel, onclose: () => dialog.remove() },
    h("form", { class: "stack", onsubmit },
      h("h2", {}, title),
      h("p", { class: "soft" }, effect),
      name ? h("p", {}, "It is recorded under your name, ", h("strong", {}, id(name)), ".") : field("Your name", by),
      field(what, text),
      more,
      problem,
      h("div", { class: "row end" }, cancel, go)));
  document.body.append(dialog);
  dialog.showModal();
  (by.value ? text : by).focus();
}

/**
 * `basis` has the `case` and the `seen` that the actions rest on. `sent` is called after they go
 * out or are refused, and again after their undo. `next` is a further step to offer.
 */
export function confirm({ actions, basis, sent, next, effect, ...words }) {
  const { subject } = kindOf(actions[0].type);
  const length = actions[0].type === "hold" && choice(HOLD_FOR, HOLD_FOR[0][0], () => {});
  const named = actions.slice(0, NAMED).map((each, at) => [at > 0 && ", ", id(each[subject])]);
  ask({
    ...words, what: "Reason", outdated: sent,
    effect: [h("strong", {}, named, actions.length > NAMED && ` and ${whole(actions.length - NAMED)} more`), h("br"), effect],
    more: length && field("For", length),
    send: async (by, reason) => {
      const orders = length ? actions.map((each) => ({ ...each, until: length.value })) : actions;
      const { seen } = await source.send({ by, reason, orders, case: basis?.case, seen: basis?.seen ?? "now" });
      return { by, reason, orders, seen };
    },
    done: (signed) => {
      sent();
      toast(`${described(actions)}.`, [undoable(actions[0].type) && undoButton(signed, sent), next]);
    },
  });
}

function undoButton({ by, reason, orders, seen }, sent) {
  const onclick = async () => {
    undo.disabled = true;
    const back = opposites(orders);
    try {
      await source.send({ by, reason: [..."Undo: ", ...reason].slice(0, 500).join(""), orders: back, seen });
      toast(`${described(back)}.`);
    } catch (error) {
      undo.disabled = false;
      toast(`Not undone: ${escaped(error.message)}`, error.status !== 409 && undo);
    }
    sent();
  };
  const undo = h("button", { onclick }, "Undo");
  return undo;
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
