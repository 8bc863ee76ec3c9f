// Cancels or reinstates one of a seller's transactions. Workers keep only a hash of its id, so it is typed.

import { fill, h } from "./dom.js";
import { confirm } from "./moderation.js";
import { card, failure, field } from "./parts.js";
import { source } from "./source.js";

const WORDS = {
  cancel: { title: "Cancel this transaction", verb: "Take it out", harsh: true, effect: "It stops counting, and so do all its ratings, the buyer's complaint too. You can undo this." },
  reinstate: { title: "Reinstate this transaction", verb: "Reinstate", effect: "It counts again, and so do its ratings." },
};

export function refunds(seller, sent) {
  const input = () => h("input", { required: true, maxlength: 256, autocapitalize: "off", spellcheck: "false" });
  const transaction = input(), buyer = input(), answer = h("div", { class: "stack" });
  const say = (text) => fill(answer, h("p", { class: "callout", role: "alert" }, text));
  const onsubmit = async (event) => {
    event.preventDefault();
    const type = event.submitter.value, order = { transaction: transaction.value, buyer: buyer.value };
    fill(answer);
    try {
      const found = await source.transaction(seller, order);
      if (!found) say("This seller has no such transaction with this buyer. Check both ids.");
      else if (found.cancelled === (type === "cancel")) say(found.cancelled ? "It is cancelled already." : "It is not cancelled.");
      else confirm({ ...WORDS[type], actions: [{ type, ...order, seller }], sent });
    } catch (error) {
      fill(answer, failure(error.message));
    }
  };
  return card("A refunded transaction", "Name it as your marketplace does.",
    h("form", { class: "filters", onsubmit },
      field("Transaction", transaction, "grow"), field("Buyer", buyer, "grow"),
      h("button", { value: "cancel" }, "Cancel it"), h("button", { value: "reinstate" }, "Reinstate it")),
    answer);
}
