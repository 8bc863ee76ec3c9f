"""Warns about rows that somebody will want to leave out with `--where`."""

import re
from collections import Counter
from collections.abc import Sequence

from repstream.files.base.grid import Row, column_of
from repstream.files.base.options import Warn
from repstream.files.base.tally import quoted
from repstream.files.cells.numbers import comparable, is_absent, read_flag
from repstream.files.cells.vocabulary import SELLER, words
from repstream.files.layouts.layout import Layout

_GONE = "spam|deleted?|hidden|removed|archived|rejected|refunded|cancell?ed|private|withdrawn"
_OF = "(is |was |comment |review |order )?"
_STATUS = re.compile(
    r"\b(status|state|curated|moderation|visibility|statut|estado|stato|situacao)\b"
)
_GOOD_IF_TRUE = re.compile(f"{_OF}(approved|published|public|visible|active)")
_BAD_IF_TRUE = re.compile(f"{_OF}({_GONE}|reply)")
_BAD_IF_FILLED = re.compile(  # the time of a removal, or the review that a row answers
    f"{_OF}(({_GONE}|deletion|removal|unpublished) ?(at|on|date|time(stamp)?)( utc)?"
    f"|date ({_GONE})|(in )?reply to( id)?|parent( comment| review)?( id)?)"
)
_KIND = re.compile(r"\b(role|side|direction|type|op|operation)$")
_OTHER_KIND = re.compile(  # not a buyer's review
    f"(as )?({SELLER}|supplier|provider|host|owner)(.to.*)?|reply|response|answer|d|delete"
)
_BAD = re.compile(
    rf"(wc-|post-)?({_GONE}|trash(ed)?|pending.*|(on.)?hold|(un|dis|not.)(approved|published)"
    r"|declined|denied|blocked|flagged|draft|awaiting.*|fraud.*"
    r"|failed|void(ed)?|chargeback|storniert|abgelehnt|annulée?|remboursée?"
    r"|cancelad[oa]|reembolsad[oa]|pendiente|pendente|annullato|rimborsato|geannuleerd)"
)
_MOST_STATUSES = 50


class FilterSurvey:
    """Watches for values that `--where` names in vain, and for statuses that it should name."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._unseen = [set(each.values) for each in layout.conditions]
        self._examples: list[dict[str, None]] = [{} for _ in layout.conditions]
        decided = {each.place for each in layout.conditions}
        self._statuses: dict[int, Counter[str]] = {
            at: Counter()
            for at in layout.unused
            if at not in decided and _is_status(words(layout.column_name(at)))
        }

    def see(self, every: Sequence[Row], wanted: Sequence[Row]) -> None:
        for condition, unseen, examples in zip(
            self._layout.conditions, self._unseen, self._examples, strict=True
        ):
            distinct = dict.fromkeys(column_of(every, condition.place))
            unseen.difference_update(map(comparable, distinct))
            if len(examples) < 5:
                examples.update(distinct)
        for at, seen in list(self._statuses.items()):
            cells = list(map(comparable, column_of(wanted, at)))
            if _BAD_IF_FILLED.fullmatch(name := words(self._layout.column_name(at))):
                first = next((each for each in (*seen, *cells) if _is_bad(name, each)), "")
                cells = [first if _is_bad(name, each) else each for each in cells]
            seen.update(cells)
            if len(seen) > _MOST_STATUSES:
                del self._statuses[at]

    def misses(self) -> list[str]:
        """A line for each condition that names a value which no row has."""
        lines = []
        for each, unseen, examples in zip(
            self._layout.conditions, self._unseen, self._examples, strict=True
        ):
            whole = max(each.values, key=len)
            if whole in unseen and (absent := sorted(unseen - {whole} if "," in whole else unseen)):
                column = self._layout.column_name(each.place)[:40]
                lines.append(
                    f"no row has {quoted(absent, ' or ')} in {column!r}, "
                    f"which holds values like {quoted(list(examples), ', ')}"
                )
        return lines

    def warn(self, warn: Warn) -> None:
        for line in self.misses():
            warn(line)
        for at, seen in self._statuses.items():
            name = self._layout.column_name(at)
            if not (bad := sorted(value for value in seen if _is_bad(words(name), value))):
                continue
            good = [value for value in seen if value not in bad]
            if not good and (_KIND.search(words(name)) or "parent" in words(name)):
                continue
            one = len(good) == 1 or _BAD_IF_FILLED.fullmatch(words(name))
            flag = self._layout.where_flag(at, *(("=", good) if one else ("!=", bad)))
            warn(
                f"{sum(seen[value] for value in bad):,} of {seen.total():,} rows have values like "
                f"{quoted(bad, ' or ')} in {name[:40]!r}, and they count"
                + (f"; to leave them out, give {flag}" if good else "")
            )


def _is_status(name: str) -> bool:
    """Whether a header's words say that its column tells which rows should count."""
    whole = (each.fullmatch(name) for each in (_GOOD_IF_TRUE, _BAD_IF_TRUE, _BAD_IF_FILLED))
    return bool(_STATUS.search(name) or _KIND.search(name) or any(whole))


def withdraws(name: str) -> bool:
    """Whether such a column gives the state of a review, and not the kind of row."""
    return _is_status(name) and not re.search(
        r"(role|side|direction|(?<!change )type)$|reply|parent", name
    )


def _is_bad(name: str, value: str) -> bool:
    flag = read_flag(value)
    if _BAD_IF_FILLED.fullmatch(name):
        return not is_absent(value) and value.strip("0-:. ") not in ("", "nat", "nan", "false")
    if flag is not None:
        return bool((_BAD_IF_TRUE if flag else _GOOD_IF_TRUE).fullmatch(name))
    return bool((_OTHER_KIND if _KIND.search(name) else _BAD).fullmatch(value))
