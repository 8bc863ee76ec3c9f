"""Finds ids that stand for several people or orders, such as a shop's user 0 for every guest.

An id is taken apart only on evidence in the table, so that other tables keep their derived ids.
"""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Hashable
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from repstream.errors import counted
from repstream.files.base.grid import Cells
from repstream.files.base.options import ReadOptions, Warn
from repstream.files.base.tally import quoted
from repstream.files.cells import ids
from repstream.files.cells.vocabulary import is_id
from repstream.files.layouts.layout import Layout

_ZEROS = frozenset(["0", "0.0", "-1", "-1.0", "00000000-0000-0000-0000-000000000000"])
BLANKS = frozenset(
    ["null", "none", "nan", "n/a", "#n/a", "\\n", "-", "--", "?", "unknown", "undefined"]
)
_STAND_INS = BLANKS | {
    *("anon", "deleted", "user", "google user", "guest user", "verified reviewer", "reviewer"),
    *("a tripadvisor member", "tripadvisor member", "opentable diner", "anonymous customer"),
    *("aliexpress shopper", "flipkart customer", "walmart customer", "former member"),
    *("gast", "kunde", "amazon kunde", "ein google-nutzer", "client", "client d'amazon", "invité"),
    *("un utilisateur de google", "cliente", "cliente amazon", "cliente de amazon", "invitado"),
    *("un usuario de google", "anônimo", "anonimo", "ospite", "anoniem", "klant", "amazon-klant"),
    *("pengguna google", "redacted", "[redacted]", "[removed]", "hidden", "withheld"),
}
_NO_ORDER = _ZEROS | BLANKS | {"na"}
_NOBODYS = re.compile(r"(no-?reply|no-?e?mail|anon(ymous)?|guest|unknown)(@|$)", re.I)
_SAMPLE_ROWS = 50_000
_SAMPLED = ("rater", "ratee", "review", "time", "value", "text", "product")
_NAMELESS, _EVERY_MASK = "anonymous", "*"
_MASK = re.compile("[*\uff0a•●█…]|###|___|\\.\\.\\.|---|\\?\\?\\?|xxxx|XXXX")
_ALL_MASK = re.compile(r"[\W_xX]+")


class SharedIds:
    """Give `see` every batch of a table, then `settle`, and then ask `told_apart`."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self._layout = layout
        self._known = ids.placeholders(options)
        self._contacts: list[NDArray[np.int64]] = []  # hashes of a rater and a contact
        self._emails = False
        self._odd: defaultdict[str, set[Hashable]] = defaultdict(set)  # two rows of a stand-in
        self._masked: Counter[str] = Counter()
        self._first_rows: dict[int, int] = {}
        self._blanks: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)
        self._holders: defaultdict[str, set[str]] = defaultdict(set)  # two raters of order 0
        self._sample: Cells = defaultdict(list)

    def see(self, cells: Cells) -> None:
        if len(self._sample["time"]) < _SAMPLE_ROWS:
            for role in (*_SAMPLED, "item", "parent"):
                texts = cells.get(role, [""] * len(cells["time"]))
                self._sample[role] += [text[:100] for text in texts] if role == "text" else texts
        if "rater" in cells:
            self._see_raters(cells)
        for role in ("order", "review"):
            if not _NO_ORDER.isdisjoint(map(str.lower, cells.get(role, ()))):
                self._see_blanks(cells, role)

    def _see_raters(self, cells: Cells) -> None:
        raters = cells["rater"]
        if "contact" in cells:
            pairs = set(zip(raters, map(str.casefold, cells["contact"]), strict=True))
            hashes = [(hash(one), hash(other)) for one, other in pairs if one and other]
            self._contacts.append(np.array(hashes, np.int64).reshape(-1, 2))
            self._emails = self._emails or any("@" in other for _, other in pairs)
        if _MASK.search("\n".join(raters)) or not _STAND_INS.isdisjoint(map(str.lower, raters)):
            for at, rater in enumerate(raters):
                is_all_mask = (mask := _MASK.search(rater)) and _ALL_MASK.fullmatch(rater)
                if mask and not is_all_mask and len(self._masked) < _SAMPLE_ROWS:
                    self._masked[rater] += 1
                if (is_all_mask or rater.lower() in _STAND_INS) and len(self._odd[rater]) < 2:
                    self._odd[rater].add(tuple(cells[r][at] for r in _SAMPLED if r in cells))

    def _see_blanks(self, cells: Cells, role: str) -> None:
        roles = (role, "rater", "ratee", "time", "value", "review")
        rows = zip(*(cells.get(each, repeat("")) for each in roles), strict=False)
        for id, rater, ratee, time, value, review in rows:
            if id.lower() not in _NO_ORDER:
                continue
            nameless = not rater or rater.lower() in self._known
            if len(holders := self._holders[role + id]) < 2:
                holders.add(time if nameless else rater)
            place, content = hash((role, id, rater, ratee)), hash((time, value, review))
            if place not in self._first_rows:
                if len(self._first_rows) < 10 * _SAMPLE_ROWS:
                    self._first_rows[place] = content
            elif self._first_rows[place] != content or (nameless and review in ("", id)):
                self._blanks[role].add((id, rater))

    def settle(self, warn: Warn) -> None:
        places = self._layout.places
        for role, odd in self._blanks.items():  # 0 may well be one order's id
            odd -= {p for p in odd if p[0] in _ZEROS and len(self._holders[role + p[0]]) < 2}
            if odd:
                warn(f"the {role} id {min(odd)[0]!r} stands for several {role}s, so it is ignored")
        self._raters = raters = self._by_contact(warn)  # as hashes, since the rest are not kept
        odd_raters = [r for r, rows in self._odd.items() if len(rows) > 1 and hash(r) not in raters]
        if odd_raters := sorted(each for each in odd_raters if each.lower() not in self._known):
            raters.update(map(hash, odd_raters))
            warn(f"a rater called {quoted(odd_raters, ' or ')} is taken to stand for many people")
        masked = [each for each in self._masked if each.lower() not in self._known]
        if _EVERY_MASK not in self._known and any(self._masked[each] > 1 for each in masked):
            warn(
                f"{counted(len(masked), 'name')} such as {masked[0][:40]!r} may hide many people "
                "behind a mask; to count each row as another person's, give --anonymous='*'"
            )
        self._warn_of_busiest(raters, warn)
        by_id = "order" in places or ("review" in places and self._layout.review_names_raters)
        fill = "contact" in places and not by_id and "" not in self._known
        self._fills_blank_raters = fill and "" in self._sample["rater"]

    def told_apart(self, cells: Cells) -> Cells:
        """The cells, with a shared rater id giving way to the row's contact or to no name."""
        for role in filter(cells.__contains__, self._blanks):
            raters = cells.get("rater", [""] * len(cells[role]))
            for at, pair in enumerate(zip(cells[role], raters, strict=True)):
                if pair in self._blanks[role]:
                    cells[role][at], raters[at] = "", pair[1] or _NAMELESS
        masked = _EVERY_MASK in self._known
        if "rater" in cells and (self._raters or self._fills_blank_raters or masked):
            pairs = zip(cells["rater"], cells.get("contact", repeat("")), strict=False)
            cells["rater"] = [self._rater(*pair, masked) for pair in pairs]
        return cells

    def _rater(self, rater: str, contact: str, masked: bool) -> str:
        if not rater:
            return contact if self._fills_blank_raters else ""
        is_shared = hash(rater) in self._raters or (masked and _MASK.search(rater))
        return contact or _NAMELESS if is_shared else rater

    def _by_contact(self, warn: Warn) -> set[int]:
        if not self._contacts:
            return set()
        pairs = np.concatenate(self._contacts)
        self._contacts = []
        pairs = pairs[np.unique(pairs[:, 0] * 31 + pairs[:, 1], return_index=True)[1]]
        raters, contacts = np.unique(pairs[:, 0], return_counts=True)
        layout = self._layout
        header = layout.column_name(layout.places["rater"])
        by_name = self._emails and not (is_id(header) or "mail" in header.lower())
        # People change their address now and then, and their name more often.
        shared = contacts >= (2 if by_name else 3 if self._emails else 4)
        doubtful = contacts >= 2
        if self._emails and len(pairs) > 1.2 * len(np.unique(pairs[:, 1])):
            shared[:] = False  # the addresses are not the raters' own
            doubtful = shared.copy()
        sampled = dict.fromkeys(self._sample["rater"])
        stand_ins = [hash(each) for each in (*_ZEROS, *self._odd, *filter(_NOBODYS.match, sampled))]
        shared |= (contacts >= 2) & np.isin(raters, stand_ins)
        if layout.export.guest and "time" not in layout.given.by_name:
            shared |= raters == hash(layout.export.guest)  # the same in every export of the shop
        known = {hash(each) for each in sampled if each.lower() in self._known}
        found = set(raters[shared].tolist()) - known
        contact = layout.column_name(layout.places["contact"])[:40]
        if found:
            example = next((each for each in sampled if hash(each) in found), None)
            warn(
                f"several people share an id in {header[:40]!r}"
                + (f", such as {example[:40]!r}" if example else "")
                + f", so {contact!r} names the rater of those rows; "
                f"{layout.columns_flag('contact', None)} turns this off"
            )
        rest = set(raters[doubtful].tolist()) - known - found
        examples = [each for each in sampled if hash(each) in rest]
        _offer(examples, f"has more than one {contact!r}", warn)
        return found

    def _warn_of_busiest(self, shared: set[int], warn: Warn) -> None:
        sample = self._sample
        pairs = Counter(zip(sample["rater"], sample["ratee"], strict=True))
        if not (busy := {pair for pair, count in pairs.items() if count >= 3 and pair[0]}):
            return
        rows = set(zip(*(sample[role] for role in _SAMPLED), strict=True))
        found = {
            rater: None
            for (rater, _), count in sorted(Counter(r[:2] for r in rows if r[:2] in busy).items())
            if count >= (3 if rater in _ZEROS else max(10, len(sample["rater"]) / 10))
            if rater.lower() not in self._known and hash(rater) not in shared
            if not _MASK.search(rater)
        }
        _offer(list(found), "rates one seller again and again", warn)

    def reviews_are_numbered(self) -> bool:
        """Whether the review ids only count the rows."""
        reviews = self._sample["review"]
        return any(reviews == list(map(str, range(n, n + len(reviews)))) for n in (0, 1))

    def parents_are_reviews(self) -> bool:
        """Whether most parents are the id of a review of the same item, as a reply's is."""
        reviews, items, parents = (self._sample[role] for role in ("review", "item", "parent"))
        known = {*zip(reviews, items, strict=True), *zip(reviews, repeat(""), strict=False)}
        pairs = zip((each.removesuffix(".0") for each in parents), items, strict=True)
        links = {pair for pair in pairs if pair[0] and pair[0].lower() not in _NO_ORDER}
        return len(links & known) * 2 > len(links)

    def reviews_are_shared(self) -> bool:
        """Whether the review ids are something else's, such as the product's."""
        columns = (self._sample[role] for role in ("review", "rater", "time", "value"))
        rows = {row for row in zip(*columns, strict=True) if row[0].lower() not in _NO_ORDER}
        rows = {row for row in rows if row[0] and row[3]}  # a deletion may hold the id alone
        reviews = len({row[0] for row in rows})
        return len({row[:2] for row in rows}) > 1.1 * reviews or len(rows) > max(2, 1.5 * reviews)


def _offer(raters: list[str], doubt: str, warn: Warn) -> None:
    if flags := " ".join(f"--anonymous={shlex.quote(each[:256])}" for each in raters[:20]):
        warn(f"{quoted(raters, ' or ')} {doubt}, but counts as one person; if not, give {flags}")
