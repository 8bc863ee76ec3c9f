// One ring: a picture of who rated whom, and its accounts.

import { link } from "./address.js";
import { h, svg } from "./dom.js";
import { card, empty, sellerLink, table } from "./parts.js";
import { review } from "./review.js";
import { selection } from "./selection.js";
import { source } from "./source.js";
import { clipped, counted, day, escaped, score, short, whole } from "./words.js";

const CELL = 17, ROW = 22, LETTER = 7.5, LETTERS = 15;

export function ring({ id: key = "" }, signal) {
  let sellers = [];
  const chosen = selection(`ring ${key}`, () => sellers, signal, { changed: () => body.reload(), redraw: () => body.redraw() });
  const body = review({
    signal, chosen, preselect: true, changed: () => body.reload(),
    load: async () => {
      const found = await source.caseReview(key);
      sellers = found.case.sellers.map((each) => each.seller);
      return found;
    },
    between: ({ picture, case: found }) => picture && drawn(picture, found),
    missing: () => h("div", { class: "card" }, empty("This ring is no longer up. ", h("a", { href: link("") }, "Back to the cases"))),
  });
  return [h("h1", {}, "A ring across sellers"), body, chosen.tray];
}

function drawn(picture, found) {
  const { accounts, sellers } = picture;
  const cut = accounts.length < found.rater_count || sellers.length < found.sellers.length
    ? ` It shows ${whole(accounts.length)} of ${counted(found.rater_count, "account")} and ${whole(sellers.length)} of ${counted(found.sellers.length, "seller")}.`
    : "";
  return h("div", { class: `grid ${accounts.length <= 24 ? "halves" : ""}` },
    card("Who rated whom", [h("span", { class: "good" }, "▲"), " is a good rating, and ", h("span", { class: "bad" }, "▼"), " a bad one.", cut],
      h("div", { class: "scroll", tabindex: 0, role: "img", "data-key": "picture", "aria-label": "A grid of the ring's accounts and the sellers that they rated" },
        grid(picture))),
    card("Sellers", "In the order in which the ring rated them.", table([
      { title: "Seller", cell: ({ seller }) => sellerLink(seller) },
      { title: "From", kind: "nowrap", cell: ({ first }) => day(first) },
      { title: "To", kind: "nowrap wide-only", cell: ({ latest }) => day(latest) },
      { title: "Ratings", kind: "number wide-only", cell: ({ ratings }) => whole(ratings) },
      { title: "Score", kind: "number", cell: (each) => score(each.score) },
      { title: "Average", kind: "number", cell: ({ average }) => short(average) },
    ], sellers)));
}

function grid({ accounts, sellers, ratings }) {
  const room = (names) => LETTER * Math.max(...names.map((name) => clipped(name, LETTERS).length));
  const left = 10 + room(sellers.map((each) => each.seller)), top = 12 + 0.8 * room(accounts);
  const x = (at) => left + CELL * (at + 0.5), y = (at) => top + ROW * (at + 0.5);
  const name = (text, attributes) => svg("text", attributes, svg("title", {}, escaped(text)), clipped(text, LETTERS));
  const mark = ([account, seller, praise]) =>
    svg("path", { class: `dot ${praise ? "good" : "bad"}`, d: `M${x(account)} ${y(seller)}${praise ? "m0 -6l6 11h-12z" : "m0 6l6 -11h-12z"}` });
  return svg("svg", { class: "ring", width: x(accounts.length) + 0.6 * top, height: top + ROW * sellers.length },
    accounts.map((account, at) => name(account, { transform: `translate(${x(at) + 2} ${top - 4}) rotate(-55)` })),
    sellers.map(({ seller }, at) => [
      svg("line", { class: "rule", x1: left, x2: left + CELL * accounts.length, y1: y(at), y2: y(at) }),
      name(seller, { class: "name", x: left - 6, y: y(at) + 4, "text-anchor": "end" }),
    ]),
    ratings.map(mark));
}
