"""A shard's whole state as numbered chunks of bytes, and back. docs/formats.md has the layout."""

import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import cramjam
import numpy as np
import orjson

from repstream.engine import layout
from repstream.engine.counting import erasure
from repstream.engine.routing.clock import Progress
from repstream.engine.routing.messages import pack, unpack
from repstream.engine.scoring.fold import fold_sellers
from repstream.engine.shard import Shard
from repstream.engine.storage import originals
from repstream.engine.structures.tables import Table, TickQueue, as_bytes, is_blank
from repstream.engine.structures.texts import bounds_of, compress, decompress
from repstream.errors import RepstreamError
from repstream.events.records import Source
from repstream.native.compiled import Array
from repstream.native.cores import side_by_side

FORMAT_VERSION = 3
# A section's version is one more than its entries here: the rows that it had before, oldest first.
# Fields that those lack load as zeros. A section that a checkpoint lacks loads as empty.
EARLIER_ROWS: dict[str, list[np.dtype[Any]]] = {"folds": [layout.FOLD], "orders": [layout.ACTION]}
# These formats name no versions, and have one digest for all. A section that is not here had 1.
_VERSIONS_IN_FORMAT: dict[int, dict[str, int]] = {1: {}, 2: {"folds": 2}}
CHUNK_BYTES = 900_000  # under Kafka's usual limit, even where compression gains nothing


def save(shard: Shard) -> Iterator[bytes]:
    """The shard must be drained first, and left alone until the last chunk is out."""
    sections = _sections(shard)
    sizes = {name: section.nbytes for name, section in sections.items()}
    layouts = {name: (_version(name), _digest({name: rows})) for name, rows in sections.items()}
    yield orjson.dumps({"version": FORMAT_VERSION, "sections": sizes, "layouts": layouts})
    yield from side_by_side(_compress_joined, _pieces(sections.values()))


def _pieces(sections: Iterable[Array]) -> list[list[Array]]:
    """The parts of each chunk. They are not copied yet."""
    pieces: list[list[Array]] = [[]]
    room = CHUNK_BYTES
    for data in map(as_bytes, sections):
        while len(data):
            part, data = data[:room], data[room:]
            pieces[-1].append(part)
            if not (room := room - len(part)):
                pieces.append([np.empty(0, np.uint8)])
                room = CHUNK_BYTES
    return pieces


def _compress_joined(parts: list[Array]) -> bytes:
    return compress(np.concatenate(parts))


def load(shard: Shard, chunks: Iterable[bytes]) -> None:
    """Fill a new shard, made with the settings that the saved one had."""
    try:
        versions, sections = _read(iter(chunks), shard)
    except (StopIteration, KeyError, TypeError, ValueError, cramjam.DecompressionError):
        raise RepstreamError("a checkpoint is damaged; run `repstream rebuild`") from None
    shard.facts.take_up_tables()
    _load_scalars(shard, orjson.loads(sections["scalars"].tobytes()))
    for name, queue in _queues(shard).items():
        queue.add(sections[f"{name}_ticks"].view(np.int64), sections[name].view(queue.dtype))
    shard.join.waiting = sections["waiting"].view(np.int64)
    shard.join.originals.entries.extend(sections["original_entries"].view(originals.ENTRY))
    shard.join.originals.blobs = _split(sections, "originals")
    for message in _split(sections, "told"):
        shard.take(unpack(message))
    shard.erasures.restore(sections["erasures"].view(erasure.ERASURE), shard.closed)
    actions, matched = sections["orders"].view(layout.ORDER), sections["matched"].view(np.int64)
    shard.actions.restore(actions, matched, shard.closed)
    if versions.get("folds") == 1:
        _fold_again(shard)


def _fold_again(shard: Shard) -> None:
    """Version 1 summed a returning rater's weight in another order, which shows in the last bit."""
    facts, flags = shard.facts, shard.facts.sellers.rows["flags"]
    due = flags & layout.REFOLD  # by the next close, and no earlier
    flags[:] = flags ^ layout.REFOLD
    nothing = np.empty(0, np.int64)
    fold_sellers(facts, shard.rules, shard.big_sellers, nothing, shard.closed, layout.CLOSED, False)
    flags |= due


def _version(name: str) -> int:
    return len(EARLIER_ROWS.get(name, ())) + 1


def _digest(sections: dict[str, Array]) -> str:
    """Of the rows' fields. Bytes saved under other fields would load without a fault."""
    shapes = [(name, rows.dtype.descr, rows.shape[1:]) for name, rows in sections.items()]
    return hashlib.sha256(orjson.dumps(shapes)).hexdigest()[:16]


def _read(chunks: Iterator[bytes], shard: Shard) -> tuple[dict[str, int], dict[str, Array]]:
    """The version that each section was saved in, and its bytes as this release lays them out.

    Those of the shard's tables go straight into them.
    """
    header, expected, tables = orjson.loads(next(chunks)), _sections(shard), _tables(shard)
    versions = _versions(header)
    if later := [n for n, saved in versions.items() if n not in expected or saved > _version(n)]:
        raise _of_a_later_release(f"the section {later[0]}")
    stored = {name: _as_of(version, name, expected[name]) for name, version in versions.items()}
    if "layout" in header:
        as_expected = header["layout"] == _digest(stored)
    else:
        as_expected = all(header["layouts"][n][1] == _digest({n: stored[n]}) for n in stored)
    if not as_expected:
        raise RepstreamError(
            "a checkpoint's rows are not laid out as this release expects; "
            "use the release that wrote it, or run `repstream rebuild`"
        )
    sections = {name: np.empty(0, np.uint8) for name in expected}
    data = _Decompressed(chunks)
    for name, size in header["sections"].items():
        if size:
            old, shape = stored[name].dtype, stored[name].shape[1:]
            count = size // (old.itemsize * math.prod(shape))
            if name in tables:
                tables[name].grow_to(count)
            rows = tables[name].rows if name in tables else np.zeros(count, expected[name].dtype)
            _fill(rows, old, data)
            sections[name] = as_bytes(rows)
    return versions, sections


def _versions(header: dict[str, Any]) -> dict[str, int]:
    if header["version"] > FORMAT_VERSION:
        raise _of_a_later_release(f"format {header['version']}")
    if (unnamed := _VERSIONS_IN_FORMAT.get(header["version"])) is not None:
        return dict.fromkeys(header["sections"], 1) | unnamed
    used = [name for name, size in header["sections"].items() if size]
    return {name: header["layouts"][name][0] for name in used}


def _of_a_later_release(what: str) -> RepstreamError:
    return RepstreamError(f"a checkpoint has {what}, of a later release; upgrade this worker")


def _as_of(version: int, name: str, rows: Array) -> Array:
    """No rows, of the kind that this version of the section had."""
    dtypes = [*EARLIER_ROWS.get(name, ()), rows.dtype]
    return np.empty((0, *rows.shape[1:]), dtypes[version - 1])


def _fill(rows: Array, old: np.dtype[Any], data: "_Decompressed") -> None:
    saved = rows if old == rows.dtype else np.zeros(rows.shape, old)
    data.read_into(as_bytes(saved))
    for field in () if saved is rows else old.names or ():
        rows[field] = saved[field]


def _tables(shard: Shard) -> dict[str, Table]:
    return shard.facts.tables() | shard.summaries.tables()


def _queues(shard: Shard) -> dict[str, TickQueue]:
    return {
        "open_ratings": shard.rating_queue,
        "open_trades": shard.trade_queue,
        "notes": shard.exchange.notes,
        "imported_notes": shard.imported_notes,
        "owed": shard.savings.owed,
    }


def _sections(shard: Shard) -> dict[str, Array]:
    sections = {name: table.rows for name, table in _tables(shard).items()}
    sections["scalars"] = np.frombuffer(orjson.dumps(_scalars(shard)), np.uint8)
    for name, queue in _queues(shard).items():
        sections[f"{name}_ticks"], sections[name] = queue.everything()
    told = [pack(each) for messages in shard.exchange.told.values() for each in messages]
    told += [pack(each) for messages in shard.savings.heard.values() for each in messages]
    for name, blobs in (("originals", shard.join.originals.blobs), ("told", told)):
        sections[f"{name}_sizes"] = np.array([len(blob) for blob in blobs], np.int64)
        sections[name] = np.frombuffer(b"".join(blobs), np.uint8)
    return sections | {
        "waiting": shard.join.waiting,
        "original_entries": shard.join.originals.entries.rows,
        "erasures": shard.erasures.table,
        "orders": shard.actions.saved,
        "matched": shard.actions.note_matches(),
    }


def _scalars(shard: Shard) -> dict[str, Any]:
    clock = shard.clock
    return {
        "closed": shard.closed,
        "sealed": clock.sealed,
        "answered": shard.exchange.answered,
        "live": clock.live,
        "partitions": clock.partitions,
        "sources": [
            [asdict(source), asdict(progress)] for source, progress in clock.sources.items()
        ],
        "rejected": dict(shard.rejected),
        "domains": list(shard.facts.domains.names.items()),
        "savings": [shard.savings.settled, shard.savings.awaited],
        "horizon_us": shard.retention.done_us,
        "summaries": list(shard.facts.summaries.items()),
    }


def _load_scalars(shard: Shard, saved: dict[str, Any]) -> None:
    clock = shard.clock
    shard.closed, shard.exchange.answered = saved["closed"], saved["answered"]
    clock.sealed, clock.live, clock.partitions = saved["sealed"], saved["live"], saved["partitions"]
    clock.sources = {Source(**source): Progress(**at) for source, at in saved["sources"]}
    shard.rejected.update(saved["rejected"])
    shard.facts.domains.learn(saved["domains"])
    shard.savings.settled, shard.savings.awaited = saved.get("savings", (layout.NONE, []))
    shard.retention.done_us = saved.get("horizon_us")
    shard.facts.summaries.update(saved.get("summaries", ()))


class _Decompressed:
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._left = chunks, np.empty(0, np.uint8)

    def read_into(self, zeros: Array) -> None:
        while len(zeros):
            if not len(self._left):
                self._left = decompress(next(self._chunks))
            part, self._left = self._left[: len(zeros)], self._left[len(zeros) :]
            if not is_blank(part):  # zeroed pages that are never written take no memory
                zeros[: len(part)] = part
            zeros = zeros[len(part) :]


def _split(sections: dict[str, Array], name: str) -> list[bytes]:
    bounds, data = bounds_of(sections[f"{name}_sizes"].view(np.int64)).tolist(), sections[name]
    return [data[start:end].tobytes() for start, end in pairwise(bounds)]
