// Cancels or reinstates one of a seller's transactions. Workers keep no such id, so it is typed.

import { h } from "./dom.js";
import { SETTLING_MS, confirm } from "./moderation.js";
import { card, field } from "./parts.js";

const WORDS = {
  cancel: ["Cancel this transaction", "Take it out", "It stops counting, and so do all its ratings. You can undo this."],
  reinstate: ["Reinstate this transaction", "Reinstate", "It counts again, and so do its ratings."],
};

export function refunds(seller, changed) {
  const input = () => h("input", { required: true, maxlength: 256, autocapitalize: "off", spellcheck: "false" });
  const transaction = input(), buyer = input();
  const onsubmit = (event) => {
    event.preventDefault();
    const type = event.submitter.value, [title, verb, effect] = WORDS[type];
    const actions = [{ type, transaction: transaction.value, buyer: buyer.value, seller }];
    confirm({ title, verb, effect, actions, sent: () => setTimeout(changed, SETTLING_MS) });
  };
  return card("A refunded transaction", "Name it as your marketplace does.",
    h("form", { class: "filters", onsubmit },
      field("Transaction", transaction, "grow"), field("Buyer", buyer, "grow"),
      h("button", { value: "cancel" }, "Cancel it"), h("button", { value: "reinstate" }, "Reinstate it")));
}
