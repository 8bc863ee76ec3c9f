"""Warns about rows that somebody will want to leave out with `--where`."""

import re
from collections import Counter

from repstream.files.base.grid import Block
from repstream.files.base.options import Warn
from repstream.files.base.tally import quoted
from repstream.files.cells.contents import is_time
from repstream.files.cells.dates import unaccented
from repstream.files.cells.numbers import comparable, is_absent, read_flag
from repstream.files.cells.vocabulary import SELLER, words
from repstream.files.layouts.layout import Layout

_GONE = (
    r"spam|(delet|remov|archiv|reject|retract|discard|withdraw|unpublish|cancel|(ge)?loe?sch|supprim"
    r"|suppress|elimin|exclu[di]|borrad|verwijder|trash|suspend|purg|revok|deactivat)\w*|hidden|erased"
    "|refunded|private|inactive|disabled|banned|blocked|flagged|unlisted|take(n )?down|expired"
)
_SIDE = f"{SELLER}|supplier|provider|host|owner|reply|response|answer"
_STATES = "status|state|curated|moderation|visibility|privacy|statut|estado|stato|situacao"
_STATUS = re.compile(rf"\b({_STATES})\b")
_CURRENT = r"(current|latest)( (version|flag|row))?"  # among the versions of a review
_GOOD_IF_TRUE = re.compile(
    r"(\w+ ){0,2}(is)?(approved|published|public|visible|active|enabled|shown|status|freigegeben"
    rf"|{_CURRENT}|valid|sichtbar|veroe?ffentlicht|publie|approuve"
    r"|(publicad|apro[bv]ad|pubblicat|approvat)[oa])"
)
_REMOVAL = re.compile(rf"(?!.*\b(not?|non|can)\b).*\b(is|date)?({_GONE})\b.*")
_UNREAL = r"(\w+ )?(is ?)?(test|fake|dummy|demo|fraud\w*|duplicate)( (review|order|mode|flag))?"
_SUPERSEDED = r"(\w+ )?((valid|effective) ?(to|until|end)( \w+)?|superseded( at)?)"
_BAD_IF_SET = re.compile(rf"{_REMOVAL.pattern}|(\w+ )?is (\w+ )?({_SIDE})|{_UNREAL}|{_SUPERSEDED}")
_LINK = re.compile(  # to the review that a row answers, or to whoever removed it
    rf"(\w+ )?((reply|replied|response) (to|of)|parent)( comment| review)?( id)?"
    rf"|({_GONE}) (by|reason)( id)?"
)
_DIRECTION = re.compile(r"\b(role|side|direction|(rated|reviewed) as|left by|feedback from)$")
_KIND = re.compile(rf"{_DIRECTION.pattern}|\b(type|op|operation|action|event|change)$")
_ENDED = "delet|remov|hid(e$|den$)|retract|unpublish"  # a type may well be a private room
_OTHER_KIND = re.compile(rf"(as )?({_SIDE})(.?to.*|.re\w+)?|d|(\w+[._])?({_ENDED})\w*")
_BAD = re.compile(
    r"(wc-|post-)?(pending.*|(on.)?hold|(un|dis|not.)(approved|published)|declined|denied"
    r"|draft|awaiting.*|fraud.*|failed|void(ed)?|chargeback|storniert|abgelehnt|annulee?|refusee?"
    r"|remboursee?|reembolsad[oa]|pendiente|pendente|annullato|rimborsato|geannuleerd|rejetee?"
    r"|(rechaz|reprov|rejeit)ad[oa]|rifiutat[oa]|afgewezen|ausstehend|en attente|(under|in).review)"
)
_YES = re.compile("x|-1|ja|oui|sim?|wahr|vrai|verdadei?ro|vero|waar")
_NO = re.compile("nein|non|nao|nee|falsch|faux|falso|onwaar")
_UNSET = re.compile(r"[0:. -]*|nat|nan|false|(0001|1753|1900|1970)-01-01.*|(2099|[2-9].99)-.*")
_MOST_STATUSES = 50


class FilterSurvey:
    """Watches for values that `--where` names in vain, and for statuses that it should name."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # Each condition, with its values that no row has had, and some that rows have.
        self._named = [(each, {*each.values}, dict[str, None]()) for each in layout.conditions]
        decided = {each.place for each in layout.conditions}
        self.statuses: dict[int, Counter[str]] = {
            at: Counter()
            for at in [*layout.unused, *(at for r, at in layout.places.items() if r == "parent")]
            if at not in decided and _is_status(words(layout.column_name(at)))
        }

    def see(self, every: Block, wanted: Block) -> None:
        for condition, unseen, examples in self._named:
            distinct = dict.fromkeys(every.column(condition.place))
            unseen.difference_update(map(comparable, distinct))
            if len(examples) < 5:
                examples.update(distinct)
        for at, seen in list(self.statuses.items()):
            cells = list(map(comparable, wanted.column(at)))
            if _is_mark(name := words(self._layout.column_name(at))):  # one value stands for all
                bad = {each: None for each in dict.fromkeys([*seen, *cells]) if _is_bad(name, each)}
                cells = [next(iter(bad)) if each in bad else each for each in cells]
            seen.update(cells)
            if len(seen) > _MOST_STATUSES:
                del self.statuses[at]

    def misses(self) -> list[str]:
        """A line for each condition that names a value which no row has."""
        lines = []
        for each, unseen, examples in self._named:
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
        for at, seen in self.statuses.items():
            name = words(header := self._layout.column_name(at))
            bad = sorted(value for value in seen if _is_bad(name, value))
            if not bad and len(seen) == 2 and "" not in seen and _DIRECTION.search(name):
                bad = [seen.most_common()[1][0]]  # the sides have names that we do not know
            good = [value for value in seen if value not in bad]
            if not bad or (not good and (_KIND.search(name) or "parent" in name)):
                continue
            choice = ("=", good) if len(good) == 1 or _is_mark(name) else ("!=", bad)
            warn(
                f"{sum(seen[value] for value in bad):,} of {seen.total():,} rows have values like "
                f"{quoted(bad, ' or ')} in {header[:40]!r}, and they count"
                + f"; to leave them out, give {self._layout.where_flag(at, *choice)}"
                * bool(good)
            )


def withdraws(header: str, cell: str) -> bool:
    """Whether a cell that `--where` leaves out gives a review's state, and not a kind of row."""
    kinds = rf"{_DIRECTION.pattern}|(?<!change )(?<!event )type$|parent|\b({_SIDE})\b"
    kinds += f"|{_CURRENT}|{_SUPERSEDED}"  # an old version says nothing of the review's state
    is_removal = _REMOVAL.fullmatch(name := words(header)) or _REMOVAL.fullmatch(words(cell))
    return _is_status(name) and bool(is_removal or cell in ("d", "D") or not re.search(kinds, name))


def _is_status(name: str) -> bool:
    found = _STATUS.search(name) or _KIND.search(name) or _GOOD_IF_TRUE.fullmatch(name)
    return bool(found) or _is_mark(name)


def _is_mark(name: str) -> bool:
    return bool(_LINK.fullmatch(name) or _BAD_IF_SET.fullmatch(name)) and not _STATUS.search(name)


def _is_bad(name: str, value: str) -> bool:
    value = unaccented(value)
    flag = True if _YES.fullmatch(value) else False if _NO.fullmatch(value) else read_flag(value)
    if _is_mark(name):
        is_set = not (is_absent(value) or _UNSET.fullmatch(value))
        return is_set and bool(flag or _LINK.fullmatch(name) or is_time(value.upper()))
    if flag is not None:
        return not flag and bool(_GOOD_IF_TRUE.fullmatch(name))
    is_gone = _BAD.fullmatch(value) or _REMOVAL.fullmatch(words(value))
    return bool(_OTHER_KIND.fullmatch(value) if _KIND.search(name) else is_gone)
