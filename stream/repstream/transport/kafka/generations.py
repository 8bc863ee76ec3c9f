"""A generation is the state made under one set of scoring settings. The control topic lists them.

The first worker starts generation 1, and each `rebuild` adds one. Of two records with the same
number the first counts, so workers that start together agree without a lock.
"""

import hashlib
import re
import secrets
import time
from dataclasses import asdict, dataclass, replace

import orjson
from aiokafka import TopicPartition

from repstream.config import make_settings, scoring_settings
from repstream.errors import RepstreamError, UsageError
from repstream.settings import CORE_SETTINGS, Settings
from repstream.transport.kafka import topics
from repstream.transport.kafka.connections import Cluster
from repstream.transport.kafka.producer import ConfirmingProducer

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Generation:
    """One set of scoring settings, and the names of the topics and group that hold its state."""

    prefix: str
    number: int
    token: str
    epoch: int  # orders generations in Redis, which can outlive a Kafka cluster
    scoring: dict[str, str]
    secret_check: str

    @property
    def group(self) -> str:
        return f"{self.prefix}.state-{self.number}-{self.token}"

    @property
    def routed(self) -> str:
        return f"{self.group}-routed"

    @property
    def changelog(self) -> str:
        return f"{self.group}-sellers-changelog"  # as Faust names it, for the table `sellers`

    @property
    def shards(self) -> int:
        return int(self.scoring["shards"])

    def has_secret(self, secret: str) -> bool:
        return secrets.compare_digest(self.secret_check, _secret_check(secret, self.token))

    def differences(self, settings: Settings) -> dict[str, tuple[str, str]]:
        """Each scoring setting that differs: its value here, and in `settings`."""
        # Through Settings, so that a setting added since has its default on both sides.
        ours, theirs = scoring_settings(make_settings(**self.scoring)), scoring_settings(settings)
        pairs = {
            name: (ours.get(name, "its default"), theirs.get(name, "its default"))
            for name in ours | theirs
        }
        return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}

    def adopt(self, settings: Settings) -> Settings:
        """`settings` with this generation's scoring."""
        stored = make_settings(**self.scoring)
        scoring = {
            field: getattr(stored, field)
            for field in vars(stored)
            if field == "tuning" or CORE_SETTINGS[field.removesuffix("_us")].scoring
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
                "settings (or --adopt), or run `repstream rebuild` with the new ones"
            )


def next_generation(settings: Settings, after: Generation | None) -> Generation:
    token, now_ms = secrets.token_hex(4), time.time_ns() // 1_000_000
    return Generation(
        prefix=settings.prefix,
        number=after.number + 1 if after else 1,
        token=token,
        epoch=max(now_ms, after.epoch + 1) if after else now_ms,
        scoring=scoring_settings(settings),
        secret_check=_secret_check(settings.secret, token),
    )


def is_state_topic(prefix: str, name: str) -> bool:
    pattern = rf"{re.escape(prefix)}\.state-\d+-[0-9a-f]{{8}}-(routed|sellers-changelog)"
    return re.fullmatch(pattern, name) is not None


def control_partition(settings: Settings) -> TopicPartition:
    return TopicPartition(topics.topic(settings, topics.CONTROL), 0)


async def current(cluster: Cluster) -> Generation | None:
    """None where no worker has ever run."""
    control = control_partition(cluster.settings)
    if control.topic not in await cluster.topics():
        return None
    newest: Generation | None = None
    async for records in cluster.read(control, 0, (await cluster.ends([control]))[control]):
        for record in records:
            generation = _parse(record.value, control.topic)
            if newest is None or generation.number > newest.number:
                newest = generation
    return newest


async def propose(cluster: Cluster, generation: Generation) -> Generation:
    """Gives the current generation afterwards, which is another if someone was quicker."""
    await topics.create_control(cluster)
    record = orjson.dumps({"version": FORMAT_VERSION, **asdict(generation)})
    async with ConfirmingProducer(cluster.settings) as producer:
        await producer.send(topics.topic(cluster.settings, topics.CONTROL), 0, [record])
        await producer.confirm()
    winner = await current(cluster)
    if winner is None:
        raise RepstreamError("the control topic lost the record that was just written to it")
    return winner


def _parse(value: bytes, topic: str) -> Generation:
    try:
        record = orjson.loads(value)
        if record.pop("version") == FORMAT_VERSION:
            return Generation(**record)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise RepstreamError(f"{topic} holds a record that repstream did not write") from None
    raise UsageError(f"{topic} was written by a later release; upgrade this one")


def _secret_check(secret: str, token: str) -> str:
    """Slow and salted, since anyone who reads the control topic could try guesses against it."""
    material = secret.encode(errors="surrogateescape")
    return hashlib.scrypt(material, salt=token.encode(), n=2**14, r=8, p=1, dklen=16).hex()
