// One account: what it has done, whom it shares networks and links with, and a ban.

import { link } from "./address.js";
import { eraseButton, listingButton, ratingButtons } from "./controls.js";
import { h } from "./dom.js";
import { BAN_EFFECT, confirm, twice } from "./moderation.js";
import { paged } from "./panel.js";
import { card, empty, id, pager, pill, raterLink, ratingLink, sellerLink, table, tile } from "./parts.js";
import { takeBasis } from "./selection.js";
import { source } from "./source.js";
import { NOTHING, counted, day, label, moment, score, short, whole } from "./words.js";

const PAGE = 25, MOST_COUNTED = 1000;

export function rater({ id: name = "" }, signal) {
  const sent = twice(() => body.reload(), signal);
  const body = paged({
    signal, name: "start", everyMs: 4000,
    load: async (start) => {
      const found = await source.rater(name, start, PAGE);
      return { ...found, toDelist: found.banned && found.sells && (await source.banPreview([name], [])).selling.length > 0 };
    },
    draw: (found, go) => [
      standing(found, sent),
      found.toDelist && h("div", { class: "callout" },
        h("p", {}, h("strong", {}, "They also sell. "), "A ban takes out what they rate, and leaves them in the rankings."),
        listingButton([name], true, sent)),
      tiles(found),
      h("div", { class: "grid lopsided" },
        card("Ratings given", "Newest first, beside each seller's hidden score and plain average.",
          found.total
            ? [table(columns(sent), found.ratings, (rating) => rating.left_out && "left-out"), pager({ start: found.start, count: PAGE, total: found.total }, go)]
            : empty("They have rated nobody.")),
        h("div", { class: "stack" }, networks(found.networks), links(found.links))),
    ],
    missing: () => h("div", { class: "card" },
      empty("Nobody of this id has bought, sold or rated. ", h("a", { href: link("sellers", { search: name }) }, "Search"), " ", eraseButton(name))),
  });
  return [h("h1", {}, id(name)), body];
}

const columns = (sent) => [
  { title: "Seller", cell: ({ id: key, seller, left_out: status }) => h("div", { class: "row" },
    sellerLink(seller, key), status && pill(label(status), "bad"), ratingButtons({ id: key, ratee: seller, status }, sent)) },
  { title: "Day", kind: "nowrap", cell: ({ time }) => h("time", { title: moment(time) }, day(time)) },
  { title: "Value", kind: "number", cell: ({ value }) => h("strong", {}, short(value)) },
  { title: "Average", kind: "number", cell: ({ average }) => short(average) },
  { title: "Score", kind: "number", cell: (rating) => score(rating.score) },
  { title: "Rating", kind: "wide-only soft", cell: (rating) => ratingLink(rating.id) },
];

function standing({ rater: user, banned, sells }, sent) {
  const [verb, type, effect] = banned ? ["Unban", "unban", "Their ratings count again."] : ["Ban", "ban", BAN_EFFECT];
  const onclick = () => confirm({ title: `${verb} this rater`, effect, verb, harsh: !banned, actions: [{ type, user }], basis: banned ? null : takeBasis(user), sent });
  return h("div", { class: "row" },
    banned ? pill("Banned", "bad") : pill("Rater"),
    sells && [h("a", { href: link("seller", { id: user }), "data-key": "sells" }, "Also a seller"), h("span", { class: "soft" }, "·")],
    h("a", { href: link("audit", { search: user }), "data-key": "audit" }, "In the audit"),
    h("div", { class: "row aside" }, eraseButton(user), source.session.may_write && h("button", { "data-key": "ban", onclick }, verb)));
}

const tiles = ({ first_seen: first, trades, sellers, total, credit }) =>
  h("dl", { class: "tiles" },
    tile("First seen", day(first), "their first trade or rating"),
    tile("Trades", whole(trades), "as a buyer"),
    tile("Ratings", whole(total), `they have dealt with ${counted(sellers, "seller")}`),
    tile("Credit", credit === null ? NOTHING : short(credit),
      credit === null ? "only under the score earned" : "saved for the weight of later ratings"));

const some = ({ accounts, count }, key) => [
  accounts.map((account, at) => [at > 0 && ", ", raterLink(account, key)]),
  count > accounts.length && `${accounts.length ? " and " : ""}${whole(count - accounts.length)} not named here`,
];

function networks(found) {
  const line = (each) => h("li", {}, h("div", {},
    h("p", {}, h("strong", {}, each.count ? `Shared with ${counted(each.count, "other")}${each.count >= MOST_COUNTED ? " or more" : ""}` : "Theirs alone"),
      h("span", { class: "soft" }, ` · ${counted(each.ratings, "rating")} · ${each.network}`)),
    h("p", {}, some(each, each.network))));
  return card("Networks", "Where their ratings came from. Only a hash is kept.",
    found.length ? h("ul", { class: "entries" }, found.map(line)) : empty("None of their ratings has an origin."));
}

const links = (found) =>
  card("Linked accounts", "They count as one rater.", found.count ? h("p", {}, some(found, "link")) : empty("None."));
