"""A generation is the state made under one set of scoring settings. The control topic lists them.

The first worker starts generation 1, and each `rebuild` adds one. Of two records with the same
number the first counts, so workers that start together agree without a lock. A later record of
the same generation only brings its facts about the topics up to date.
"""

import hashlib
import re
import secrets
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from repstream.config import scoring_settings, stored_settings
from repstream.errors import RepstreamError, UsageError
from repstream.settings import CORE_SETTINGS, Settings
from repstream.transport.kafka.cluster.administration import Wanted
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.topics import control, topics

FIRST_TOKEN = "00000000"  # known beforehand, so that an operator can create the topics


@dataclass(frozen=True)
class Generation:
    """One set of scoring settings, and the names of the topics and group that hold its state."""

    prefix: str
    number: int
    token: str
    epoch: int  # orders generations in Redis, which can outlive a Kafka cluster
    scoring: dict[str, str]
    secret_check: str
    salt: str = ""  # random, since a token can come again after its topics were deleted
    topic_ids: dict[str, str] = field(default_factory=dict)
    scores_width: int = 0  # partitions that are added later stay empty, so that no key moves
    # By input topic, the offset in each partition before which no event is late.
    on_time_before: dict[str, list[int]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"{self.prefix}.state-{self.number}-{self.token}"

    @property
    def group(self) -> str:
        return f"{self.name}-{self.salt}" if self.salt else self.name

    @property
    def routed(self) -> str:
        return f"{self.name}-routed"

    @property
    def changelog(self) -> str:
        return f"{self.name}-sellers-changelog"  # as Faust names it, for the table `sellers`

    @property
    def shards(self) -> int:
        return int(self.scoring["shards"])

    @property
    def state_topics(self) -> dict[str, Wanted]:
        return topics.wanted_for_state(self.routed, self.changelog, self.shards)

    def has_secret(self, secret: str) -> bool:
        check = _secret_check(secret, self.salt or self.token)
        return secrets.compare_digest(self.secret_check, check)

    def differences(self, settings: Settings) -> dict[str, tuple[str, str]]:
        """Each scoring setting that differs: its value here, and in `settings`."""
        # A setting that was added since has its default on both sides.
        ours, theirs = scoring_settings(Settings()) | self.scoring, scoring_settings(settings)
        pairs = {
            name: (ours.get(name, "its default"), theirs.get(name, "its default"))
            for name in ours | theirs
        }
        return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}

    def adopt(self, settings: Settings) -> Settings:
        """`settings` with this generation's scoring."""
        stored = stored_settings(self.scoring)
        scoring = {
            name: getattr(stored, name)
            for name in vars(stored)
            if name == "tuning" or CORE_SETTINGS[name.removesuffix("_us")].scoring
        }
        return replace(settings, **scoring)

    def check(self, settings: Settings) -> None:
        """Raises UsageError, saying what to do, unless `settings` fit this state."""
        if not self.has_secret(settings.secret):
            raise UsageError(
                "the stored state was made under another secret; set REPSTREAM_SECRET to that "
                "one, or run `repstream rebuild` with the new one"
            )
        if differences := self.differences(settings):
            stored = " ".join(f"{name}={pair[0]}" for name, pair in differences.items())
            given = " ".join(f"{name}={pair[1]}" for name, pair in differences.items())
            raise UsageError(
                f"the stored state was made with {stored}, not {given}; start with the stored "
                "settings, which are used where you name none, or run `repstream rebuild` with "
                "the new ones"
            )


def next_generation(
    settings: Settings, after: Generation | None, token: str = FIRST_TOKEN
) -> Generation:
    salt, now_ms = secrets.token_hex(4), time.time_ns() // 1_000_000
    return Generation(
        prefix=settings.prefix,
        number=after.number + 1 if after else 1,
        token=token,
        epoch=max(now_ms, after.epoch + 1) if after else now_ms,
        scoring=scoring_settings(settings),
        secret_check=_secret_check(settings.secret, salt),
        salt=salt,
    )


async def current(cluster: Cluster) -> Generation | None:
    """None where no worker has ever run."""
    return newest(await control.read(cluster))


def newest(records: Iterable[tuple[str, dict[str, Any]]]) -> Generation | None:
    found: Generation | None = None
    for each in (parse(fields) for kind, fields in records if kind == control.GENERATION):
        if found is None or each.number > found.number or each.group == found.group:
            found = each
    return found


def parse(fields: dict[str, Any]) -> Generation:
    try:
        return Generation(**fields)
    except TypeError:
        raise RepstreamError(
            "the control topic holds a record that repstream did not write"
        ) from None


async def propose(cluster: Cluster, generation: Generation) -> Generation:
    """Gives the current generation afterwards, which is another if someone was quicker."""
    await control.append(cluster.settings, control.GENERATION, asdict(generation))
    winner = await current(cluster)
    if winner is None:
        raise RepstreamError("the control topic lost the record that was just written to it")
    return winner


async def state_topics(cluster: Cluster) -> dict[str, int]:
    """Those of every generation that exist, each with its generation's number."""
    prefix = re.escape(cluster.settings.prefix)
    pattern = re.compile(rf"{prefix}\.state-(\d+)-[0-9a-f]{{8}}-(routed|sellers-changelog)")
    matches = filter(None, map(pattern.fullmatch, await cluster.topics()))
    return {each[0]: int(each[1]) for each in matches}


async def deleted_inputs(cluster: Cluster, generation: Generation | None) -> list[str]:
    """The inputs that the generation has read and that are gone, even if made anew."""
    names, known = topics.inputs(cluster.settings), generation.topic_ids if generation else {}
    ids = {name: each.id for name, each in (await cluster.describe(names)).items()}
    return [name for name in names if known.get(name) and ids.get(name) != known[name]]


async def ever_written(cluster: Cluster, names: Iterable[str]) -> list[str]:
    partitions = partitions_of(await cluster.widths(names))
    ends = await cluster.ends(partitions) if partitions else {}
    return sorted({each.topic for each, end in ends.items() if end})


def _secret_check(secret: str, salt: str) -> str:
    """Slow and salted, since anyone who reads the control topic could try guesses against it."""
    material = secret.encode(errors="surrogateescape")
    return hashlib.scrypt(material, salt=salt.encode(), n=2**14, r=8, p=1, dklen=16).hex()
