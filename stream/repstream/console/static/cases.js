// The queue of cases, and what is decided on one.

import { link, remember } from "./address.js";
import { h } from "./dom.js";
import { ask, toast } from "./moderation.js";
import { paged } from "./panel.js";
import { author, card, choice, empty, field, id, pill, sellerLink } from "./parts.js";
import { source } from "./source.js";
import { counted, day, label, lasting, score, short, whole } from "./words.js";

const PAGE = 20, NAMED_SELLERS = 4;
const OLD_S = 120;
const STATES = [["open", "Open"], ["decided", "Decided"]];
const DECISIONS = {
  dismissed: ["Dismiss", "Nothing is wrong here. The case returns only on new evidence."],
  resolved: ["Resolve", "It has been dealt with. The case returns only on new evidence."],
  reopened: ["Reopen", "The case goes back into the queue."],
};

export const extent = ({ ratings, rater_count: raters, latest }) =>
  `${counted(ratings, "rating")} by ${counted(raters, "account")}, the latest on ${day(latest)}`;

export const holding = ({ held, lapses }) =>
  held > 0 && h("p", {}, pill(`${whole(held)} held`, "warn"),
    ` The first hold lapses on ${day(lapses)}. Ban or Retract confirms them, and Dismiss releases them.`);

export function queue(shown, signal) {
  let state = shown === "decided" ? shown : "open";
  const list = paged({
    signal, count: PAGE, name: "start", everyMs: 3000,
    load: (start) => source.cases(state, start, PAGE),
    draw: ({ cases, age_s: age }) => [
      age > OLD_S && h("p", { class: "callout calm" }, `This list is ${lasting(1000 * age)} old, and is being read again.`),
      cases.length
        ? h("ul", { class: "entries" }, cases.map((each) => entry(each, list.reload)))
        : empty(state === "open" ? "No case is open." : "No case has been decided."),
    ],
  });
  const filter = choice(STATES, state, (value) => {
    remember({ cases: (state = value) });
    list.restart();
  });
  const section = card("Cases", "The most at stake first: the ratings in question, times how far they lie from the score.", list);
  if (source.live) section.firstChild.append(field("Show", filter, "aside"));
  return section;
}

function entry(found, decided) {
  const { id: key, kind, sellers, alerts, stake, up } = found, [first] = sellers;
  const href = kind === "ring" ? link("ring", { id: key }) : link("seller", { id: first.seller, review: 1 });
  return h("li", { class: "case" },
    h("div", {},
      h("p", { class: "row" },
        h("strong", {}, kind === "ring" ? `A ring across ${counted(sellers.length, "seller")}` : sellerLink(first.seller)),
        kind !== "ring" && alerts.map((alert) => pill(label(alert), "warn"))),
      kind === "ring" && h("p", {}, sellers.slice(0, NAMED_SELLERS).map(({ seller }, at) => [at > 0 && ", ", id(seller)]),
        sellers.length > NAMED_SELLERS && " …"),
      up && h("p", { class: "soft" }, `Stake ${stake < 10 ? short(stake) : whole(stake)} · ${extent(found)}`,
        kind !== "ring" && ` · score ${score(first.score)}, average ${short(first.average)}`),
      holding(found),
      verdict(found)),
    h("div", { class: "row end" },
      found.state !== "open" && decisions(found, "now", decided),
      source.hasCase(found) && h("a", { class: "button", href, "data-key": key }, "Review")));
}

export function verdict({ state, decision, acted, up }) {
  if (acted) return h("p", {}, author(acted), ` acted on ${day(acted.time)}.`, !up && " Nothing is left in question, so it can be resolved.");
  if (!decision) return null;
  const back = state === "open" && decision.decision !== "reopened";
  return h("p", {}, back && [pill("New evidence", "bad"), " "],
    `${label(decision.decision)} by `, author(decision), ` on ${day(decision.time)}: `, id(decision.note));
}

/** `changed` is called after a decision, and after one is refused. */
export function decisions({ id: key, state, held }, seen, changed) {
  const button = (decision) => {
    const [verb, effect] = DECISIONS[decision];
    const onclick = () => ask({
      title: `${verb} this case`, verb, what: "Note",
      effect: [effect, held > 0 && ` It releases ${counted(held, "held rating")}.`],
      send: (by, note) => source.decide(key, { decision, by, note, seen }),
      outdated: changed,
      done: () => {
        changed();
        toast(`${label(decision)}.`, decision !== "reopened" && h("a", { href: link("") }, "Back to the cases"));
      },
    });
    return h("button", { "data-key": `${decision} ${key}`, disabled: decision === "resolved" && held > 0, onclick }, verb);
  };
  return source.session.may_write && (state === "open" ? ["dismissed", "resolved"] : ["reopened"]).map(button);
}
