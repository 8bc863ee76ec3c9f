"""Seeded ratings of sellers with skewed popularity, as JSON. Whole columns are written at once."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

DAY_S = 86_400
START_S = 1_704_067_200  # the start of 2024
LONG_AGO_S = START_S - 5000 * DAY_S  # for long histories, which must not reach into the future
_BLOCK = 100_000
_STARS, _STAR_SHARES = (5, 4, 3, 2, 1), (0.6, 0.2, 0.07, 0.04, 0.09)
_RATING = (
    '{"type":"rating","id":"r<number:8>","transaction":"t<number:8>","rater":"b<rater:7>",'
    '"ratee":"s<seller:7>","value":<value:1>,"time":<time_s:10>}\n'
)
_RATING_OF_ITEM = _RATING.replace("}", ',"item":"i<item:7>"}')
_ITEMS_OF_A_SELLER = 5
_RATINGS_PER_EDIT = 20
_TRANSACTION = (
    '{"type":"transaction","id":"t<number:8>","buyer":"b<rater:7>","seller":"s<seller:7>",'
    '"time":<time_s:10>}\n'
)
_SELLER = "s<seller:7>\n"
_FIELD = re.compile(r"<(\w+):(\d+)>")


class Block(NamedTuple):
    """Some ratings in time order, as columns."""

    number: np.ndarray
    rater: np.ndarray
    seller: np.ndarray
    value: np.ndarray
    time_s: np.ndarray
    item: np.ndarray  # -1 for none

    def where(self, chosen: np.ndarray) -> "Block":
        return Block(*(column[chosen] for column in self))

    @property
    def rating_template(self) -> str:
        return _RATING_OF_ITEM if (self.item >= 0).any() else _RATING

    def ratings(self) -> list[bytes]:
        return self.text(self.rating_template).splitlines()

    def transactions(self) -> list[bytes]:
        return self.text(_TRANSACTION).splitlines()

    def keys(self) -> list[bytes]:
        return self.text(_SELLER).splitlines()

    def text(self, template: str) -> bytes:
        """The template once for each rating, with digits in place of each <column:width>."""
        pattern, columns = "", []
        literal, *rest = _FIELD.split(template)
        pattern += literal
        for name, width, literal in zip(rest[::3], map(int, rest[1::3]), rest[2::3], strict=True):
            columns.append((getattr(self, name), len(pattern), width))
            pattern += "0" * width + literal
        rows = np.tile(np.frombuffer(pattern.encode(), np.uint8), (len(self.number), 1))
        for column, start, width in columns:
            left = column.astype(np.uint32)
            for place in reversed(range(start, start + width)):
                left, digit = np.divmod(left, 10)
                rows[:, place] += digit.astype(np.uint8)
            if left.any():
                raise ValueError("the workload is too large for the width of its ids")
        return rows.tobytes()


@dataclass(frozen=True)
class Workload:
    ratings: int
    sellers: int
    transactions: bool = False  # one for each rating, at the same time
    days: float = 90
    start_s: int = START_S
    first_number: int = 0  # of the ids, so that one workload can follow another
    skewed: bool = True  # otherwise sellers take turns
    buyers: int | None = None  # by default, one for every five ratings
    growing: bool = False  # in place of `buyers`: a third as many as the ratings so far
    items: int = 0  # with `skewed`, each seller has a few of them. Otherwise they take turns
    edits: bool = False  # every twentieth rating is a new version of an earlier one

    @property
    def events(self) -> int:
        return self.ratings * (2 if self.transactions else 1)

    @property
    def counted(self) -> int:
        return self.ratings - self.edits * (self.ratings // _RATINGS_PER_EDIT)

    @property
    def settings(self) -> dict[str, str]:
        alone = {} if self.transactions else {"require_transaction": "false"}
        return alone | ({"items": "true"} if self.items else {})

    @property
    def last_tick(self) -> int:
        return int(self._time_s(self.ratings - 1)) // DAY_S

    def blocks(self) -> Iterator[Block]:
        random = np.random.default_rng(1)
        popularity = np.cumsum(random.lognormal(0, 1.5, self.sellers))
        for first in range(0, self.ratings, _BLOCK):
            places = np.arange(first, min(first + _BLOCK, self.ratings))
            drawn = popularity.searchsorted(random.random(len(places)) * popularity[-1])
            own = drawn * _ITEMS_OF_A_SELLER + places % _ITEMS_OF_A_SELLER
            items = (own if self.skewed else places) % max(self.items, 1)
            buyers = places // 3 + 1 if self.growing else self.buyers or self.ratings // 5 + 1
            block = Block(
                number=places + self.first_number,
                rater=random.integers(0, buyers, len(places)),
                seller=drawn if self.skewed else places % self.sellers,
                value=random.choice(_STARS, len(places), p=_STAR_SHARES),
                time_s=self._time_s(places),
                item=items if self.items else items - 1,
            )
            if self.edits:
                _edit(block, random)
            yield block

    def save(self, path: Path) -> None:
        template = _TRANSACTION * self.transactions + (_RATING_OF_ITEM if self.items else _RATING)
        with path.open("wb") as file:
            file.writelines(block.text(template) for block in self.blocks())

    def _time_s(self, places: np.ndarray | int) -> np.ndarray:
        return self.start_s + np.asarray(places) * round(self.days * DAY_S) // self.ratings


def _edit(block: Block, random: np.random.Generator) -> None:
    """An edit keeps its own value and time. Its original is far enough back to be earlier."""
    edits = np.arange(_RATINGS_PER_EDIT - 1, len(block.number), _RATINGS_PER_EDIT)
    originals = random.integers(0, edits // _RATINGS_PER_EDIT + 1) * _RATINGS_PER_EDIT
    for column in (block.number, block.rater, block.seller, block.item):
        column[edits] = column[originals]
