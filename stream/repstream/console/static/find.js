// Where is this review? One search by its id, its order or a user.

import { link, remember } from "./address.js";
import { ratingButtons } from "./controls.js";
import { h } from "./dom.js";
import { twice } from "./moderation.js";
import { panel } from "./panel.js";
import { card, empty, field, id, pill, raterLink, searchBox, sellerLink } from "./parts.js";
import { rejection } from "./rejected.js";
import { source } from "./source.js";
import { counted, label, moment, short, whole } from "./words.js";

const SHOWN = 50;
const TONES = { counted: "good", waiting: "warn", held: "warn", replaced: "" };

export function reviews({ search = "" }, signal) {
  const reload = () => [known, refused].forEach((each) => each.reload());
  const box = searchBox(search, "The whole id of a review, an order or a user", signal, () => {
    remember({ search: box.value });
    reload();
  });
  const known = panel({
    signal, everyMs: 10_000,
    load: async () => (box.value ? source.find(box.value, SHOWN) : null),
    draw: (found) => {
      if (!found) return h("div", { class: "card" }, empty("It finds a review whether it counts, waits, is held or was rejected."));
      const cut = found.total > found.ratings.length ? `The newest ${whole(found.ratings.length)} of ${counted(found.total, "rating")}.` : null;
      return card("Ratings", cut, found.total
        ? h("ul", { class: "entries" }, found.ratings.map((each) => rating(each, twice(known.reload, signal))))
        : empty("The workers hold no rating of this id, order or user. ",
          h("a", { href: link("sellers", { search: box.value }) }, "Search parts of ids")));
    },
  });
  const refused = panel({
    signal,
    load: async () => (box.value ? source.rejected("", SHOWN, box.value) : []),
    draw: (found) => found.length > 0 &&
      card("Rejected", "Recent rejected events that have this text in them.", h("ul", { class: "entries" }, found.map(rejection))),
  });
  return [
    h("h1", {}, "Find a review"),
    h("form", { class: "filters", role: "search", onsubmit: (event) => event.preventDefault() }, field("Search", box, "grow")),
    known,
    refused,
  ];
}

const rating = (found, sent) =>
  h("li", {},
    h("div", {},
      h("p", {}, pill(label(found.status), TONES[found.status] ?? "bad"), " ", id(found.why)),
      h("p", {}, raterLink(found.rater, found.id), " gave ", sellerLink(found.ratee, found.id), " ", h("strong", {}, short(found.value))),
      h("p", { class: "soft" }, id(found.id), " · ", moment(found.time))),
    h("div", { class: "row end" }, ratingButtons(found, sent, true)));
