// The queue of cases, and what is decided on one.

import { link, remember } from "./address.js";
import { h } from "./dom.js";
import { ask, toast } from "./moderation.js";
import { paged } from "./panel.js";
import { author, card, choice, empty, field, id, pill, sellerLink } from "./parts.js";
import { source } from "./source.js";
import { counted, day, label, score, short, whole } from "./words.js";

const PAGE = 20, NAMED_SELLERS = 4;
const STATES = [["open", "Open"], ["decided", "Decided"]];
const DECISIONS = {
  dismissed: ["Dismiss", "Nothing is wrong here. The case returns only on new evidence."],
  resolved: ["Resolve", "It has been dealt with. The case returns only on new evidence."],
  reopened: ["Reopen", "The case goes back into the queue."],
};

export const extent = ({ ratings, rater_count: raters, latest }) =>
  `${counted(ratings, "rating")} by ${counted(raters, "account")}, the latest on ${day(latest)}`;

export function queue(shown, signal) {
  let state = shown === "decided" ? shown : "open";
  const list = paged({
    signal, count: PAGE, everyMs: 3000,
    load: (start) => source.cases(state, start, PAGE),
    draw: ({ cases }) => cases.length
      ? h("ul", { class: "entries" }, cases.map((each) => entry(each, list.reload)))
      : empty(state === "open" ? "No case is open." : "No case that is still up has been decided. The audit has earlier ones."),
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
  const { id: key, kind, sellers, alerts, stake } = found, [first] = sellers;
  const href = kind === "ring" ? link("ring", { id: key }) : link("seller", { id: first.seller, review: 1 });
  return h("li", { class: "case" },
    h("div", {},
      h("p", { class: "row" },
        h("strong", {}, kind === "ring" ? `A ring across ${counted(sellers.length, "seller")}` : sellerLink(first.seller)),
        kind !== "ring" && alerts.map((alert) => pill(label(alert), "warn"))),
      kind === "ring" && h("p", {}, sellers.slice(0, NAMED_SELLERS).map(({ seller }, at) => [at > 0 && ", ", id(seller)]),
        sellers.length > NAMED_SELLERS && " …"),
      h("p", { class: "soft" }, `Stake ${stake < 10 ? short(stake) : whole(stake)} · ${extent(found)}`,
        kind !== "ring" && ` · score ${score(first.score)}, mean ${short(first.mean)}`),
      verdict(found)),
    h("div", { class: "row end" },
      found.state !== "open" && decisions(found, decided),
      h("a", { class: "button", href, "data-key": key }, "Review")));
}

export function verdict({ state, decision }) {
  if (!decision) return null;
  const back = state === "open" && decision.decision !== "reopened";
  return h("p", {}, back && [pill("New evidence", "bad"), " "],
    `${label(decision.decision)} by `, author(decision), ` on ${day(decision.time)}: `, id(decision.note));
}

/** `decided` is called with what was stored. */
export function decisions({ id: key, state }, decided) {
  const button = (decision) => {
    const [verb, effect] = DECISIONS[decision];
    const onclick = () => ask({
      title: `${verb} this case`, effect, verb, what: "Note",
      send: (by, note) => source.decide(key, { decision, by, note }),
      done: (stored) => {
        decided(stored);
        toast(`${label(decision)}.`, decision !== "reopened" && h("a", { href: link("") }, "Back to the cases"));
      },
    });
    return h("button", { "data-key": `${decision} ${key}`, onclick }, verb);
  };
  return source.session.may_write && (state === "open" ? ["dismissed", "resolved"] : ["reopened"]).map(button);
}
