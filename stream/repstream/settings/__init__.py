"""This module declares every setting. `config` reads their values from the outside world."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypeVar, cast

from repstream.settings import kinds as kinds
from repstream.settings.kinds import Kind, Scale
from repstream.shapes import MAX_ASPECTS
from repstream.times import DAY, HOUR, MINUTE, SECOND

_Value = TypeVar("_Value")
_ADDRESS = (
    r"(\[[0-9a-fA-F:]+\]|[\w.-]+):([1-5]?\d{1,4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5])"
)
_ORIGIN = r"(\*|https?://(\[[0-9a-fA-F:]+\]|[A-Za-z0-9.-]+)(:\d{1,5})?/?)"
_HISTORY = Kind(
    lambda text: 0 if text.strip().lower() in ("off", "", "0") else kinds.duration(DAY).parse(text),
    lambda value: kinds.duration().show(value) if value else "off",
)


@dataclass(frozen=True)
class Setting(Generic[_Value]):
    """One named setting. A method declares its own with this, in its own file."""

    name: str
    default: _Value
    kind: Kind
    meaning: str
    scoring: bool = True  # it shapes stored state, so changing it takes a rebuild
    private: bool = False  # never printed

    def of(self, settings: "Settings") -> _Value:
        if self.name in _FIELD_NAMES:
            return cast(_Value, getattr(settings, _FIELD_NAMES[self.name]))
        return cast(_Value, settings.tuning.get(self.name, self.default))


def _scoring(default: _Value, kind: Kind, meaning: str) -> _Value:
    return field(default=default, metadata={"kind": kind, "meaning": meaning})


def _running(default: _Value, kind: Kind, meaning: str, *, private: bool = False) -> _Value:
    about = {"kind": kind, "meaning": meaning, "scoring": False, "private": private}
    return field(default=default, repr=not private, metadata=about)


@dataclass(frozen=True)
class Settings:
    """A field that ends in `_us` is a duration, and its setting has no such ending."""

    scale: Scale = _scoring(Scale(1.0, 5.0), kinds.SCALE, "The lowest and highest rating.")
    tick_us: int = _scoring(DAY, kinds.duration(SECOND), "How often public scores move.")
    grace_us: int = _scoring(HOUR, kinds.duration(), "How far events may be out of order.")
    require_transaction: bool = _scoring(True, kinds.FLAG, "Whether a rating needs a transaction.")
    rating_deadline_us: int = _scoring(
        90 * DAY, kinds.duration(), "How long after its transaction a rating may come."
    )
    window_us: int = _scoring(
        365 * DAY, kinds.duration(SECOND), "How far back the mean and median look."
    )
    frequency_floor: int = _scoring(
        3, kinds.whole(0), "The cutoff spares raters with at most this many ratings."
    )
    unfair_share: float = _scoring(
        0.1, kinds.number(0, 0.99), "The share of raters that the frequency cutoff may drop."
    )
    theta: float = _scoring(10.0, kinds.number(1.001), "The memory of Sporas, in ratings.")
    hidden: str = _scoring("guarded", kinds.TEXT, "The method that the public score follows.")
    scores: tuple[str, ...] = _scoring((), kinds.NAMES, "Further methods to add to `hidden`.")
    public: str = _scoring(
        "step",
        kinds.choice("step", "iterative", "mean", "accumulation", "exact", "follow"),
        "How the public score follows the hidden one.",
    )
    public_alpha: float = _scoring(0.3, kinds.number(0, 1), "The step size of `public=iterative`.")
    public_start: float = _scoring(0.0, kinds.number(0, 1), "Where `public=iterative` starts.")
    shared_draw: bool = _scoring(
        False, kinds.FLAG, "One draw a tick for all sellers, as in HIPER. Any account reveals it."
    )
    max_event_bytes: int = _scoring(
        262_144, kinds.whole(1024, 900_000), "Larger events are rejected."
    )
    max_waiting: int = _scoring(
        1_000_000, kinds.whole(0), "How many ratings of one seller may wait for a transaction."
    )
    shards: int = _scoring(4, kinds.whole(1, 1024), "How many parts the sellers are split into.")

    secret: str = _running("", kinds.TEXT, "Keys the draws and the hashes of ids.", private=True)
    ranking_minimum: int = _running(5, kinds.whole(0), "Ratings needed to enter the ranking.")
    prefix: str = _running(
        "repstream",
        kinds.matching(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", "letters, digits, '.', '_' and '-'"),
        "Starts every topic, group and key.",
    )
    broker: str = _running(
        "127.0.0.1:9092",
        kinds.matching(f"{_ADDRESS}(,{_ADDRESS})*", "HOST:PORT, or several with commas"),
        "Kafka's address.",
    )
    redis: str = _running(
        "redis://127.0.0.1:6379",
        kinds.matching(
            r"(rediss?(\+sentinel|\+cluster)?|unix)://\S+", "a URL such as redis://127.0.0.1:6379"
        ),
        "Redis's URL. `rediss` means TLS, and `+sentinel` or `+cluster` may follow.",
        private=True,
    )
    redis_ca_file: str = _running("", kinds.TEXT, "Certificates to trust for Redis, as PEM.")
    kafka_protocol: str = _running(
        "PLAINTEXT",
        kinds.choice("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
        "Kafka's security protocol.",
    )
    kafka_mechanism: str = _running(
        "PLAIN",
        kinds.choice("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"),
        "The SASL mechanism.",
    )
    kafka_username: str = _running("", kinds.TEXT, "The SASL user, or OAuth client id.")
    kafka_password: str = _running(
        "", kinds.TEXT, "The SASL password, or OAuth client secret.", private=True
    )
    kafka_token_url: str = _running(
        "",
        kinds.matching(
            r"(https?://[^\s@/]+(/[!-~]*)?)?", "a URL such as https://login.example/token"
        ),
        "Where OAUTHBEARER gets its tokens.",
    )
    kafka_scope: str = _running("", kinds.TEXT, "The OAuth scope to ask for.")
    kafka_extensions: str = _running(
        "",
        kinds.matching(
            r"([A-Za-z]+=[!-+\--~]+(,[A-Za-z]+=[!-+\--~]+)*)?", "NAME=VALUE, or several with commas"
        ),
        "SASL extensions for OAuth, as `NAME=VALUE,NAME=VALUE`.",
    )
    kafka_aws_region: str = _running(
        "",
        kinds.matching(r"[a-z0-9-]*", "a region such as eu-west-1"),
        "For AWS_MSK_IAM, where the broker's name does not show it.",
    )
    kafka_ca_file: str = _running("", kinds.TEXT, "Certificates to trust for Kafka, as PEM.")
    kafka_cert_file: str = _running("", kinds.TEXT, "A client certificate for Kafka, as PEM.")
    kafka_key_file: str = _running("", kinds.TEXT, "That certificate's key, as PEM.")
    partitions: int = _running(4, kinds.whole(1, 1024), "Partitions of each new input topic.")
    replicas: int = _running(
        3, kinds.whole(1, 32), "Replicas of each new topic, or as many as there are brokers."
    )
    clock: str = _running(
        "wall",
        kinds.choice("wall", "events"),
        "Whether real time closes ticks, or only what you publish.",
    )
    session_timeout_us: int = _running(
        10 * SECOND, kinds.duration(SECOND), "How long a silent worker keeps its partitions."
    )
    stall_timeout_us: int = _running(
        5 * MINUTE, kinds.duration(SECOND), "A worker that makes no progress for this long exits."
    )
    buffer_events: int = _running(
        1_000_000, kinds.whole(1), "Events a worker holds for open ticks before it paces intake."
    )
    checkpoint_bytes: int = _running(
        16_000_000,
        kinds.whole(1),
        "Routed input that makes a checkpoint due within 10 s. A backlog needs eight times it.",
    )
    metrics_address: str = _running(
        "",
        kinds.matching(f"({_ADDRESS})?", "HOST:PORT"),
        "Where a worker serves metrics and health checks.",
    )
    log_format: str = _running("text", kinds.choice("text", "json"), "The form of log lines.")
    read_token: str = _running("", kinds.TEXT, "Opens the console's hidden routes.", private=True)
    write_token: str = _running("", kinds.TEXT, "Opens publishing and moderation.", private=True)
    moderator_tokens: str = _running(
        "", kinds.TEXT, "A write token for each person: `kim:TOKEN,lee:TOKEN`.", private=True
    )

    tuning: Mapping[str, Any] = field(default_factory=dict)  # the methods' own settings

    # New fields go last, so that arguments given by position keep their meaning.
    half_life_us: int = _scoring(
        180 * DAY, kinds.duration(DAY), "How long the weights of `earned` take to halve."
    )
    history_us: int = _scoring(0, _HISTORY, "How long ratings are kept before they become sums.")
    allow_imported: bool = _scoring(
        False, kinds.FLAG, "Whether an `imported` rating may lack a transaction."
    )
    rated: str = _scoring(
        "anyone",
        kinds.choice("anyone", "sellers", "buyers"),
        "Whose received ratings count.",
    )
    items: bool = _scoring(False, kinds.FLAG, "Whether products get records, from `item`.")
    aspects: tuple[str, ...] = _scoring(
        (), kinds.names(MAX_ASPECTS, 64), "Up to eight further things that a rating may rate."
    )
    hidden_topic: bool = _running(False, kinds.FLAG, "Whether hidden scores also go to a topic.")
    kafka_audience: str = _running("", kinds.TEXT, "The OAuth audience to ask for.")
    redis_cert_file: str = _running("", kinds.TEXT, "A client certificate for Redis, as PEM.")
    redis_key_file: str = _running("", kinds.TEXT, "That certificate's key, as PEM.")
    rights: str = _running(
        "", kinds.TEXT, "What each person may do: `kim:moderate+erase,lee:read`."
    )
    proxy_header: str = _running(
        "",
        kinds.matching(r"[A-Za-z0-9-]*", "a header's name, such as X-Forwarded-User"),
        "Where a proxy names whom it has signed in.",
    )
    proxy_secret: str = _running(
        "", kinds.TEXT, "What that proxy sends as `X-Repstream-Proxy-Secret`.", private=True
    )
    path_prefix: str = _running(
        "",
        kinds.matching(r"(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?", "a path such as /reputation"),
        "The path under which a proxy serves the console.",
    )
    cors_origins: str = _running(
        "",
        kinds.matching(
            rf"(\s*{_ORIGIN}\s*(,\s*{_ORIGIN}\s*)*)?",
            "sites such as https://shop.example, with commas",
        ),
        "The sites whose pages may read the public routes.",
    )
    summary: str = _scoring(
        "off", kinds.choice("off", "live", "tick"), "When what a shopper sees of a seller moves."
    )
    histogram_step: float | None = _scoring(
        None, kinds.or_auto(kinds.number(1e-9)), "The distance between a histogram's bins."
    )
    sort_prior: float | None = _scoring(
        None,
        kinds.or_auto(kinds.number(-1e9, 1e9)),
        "Where `sort_key` starts: `auto` is 9/16 up the scale.",
    )
    full_stake: float = _scoring(
        8.0, kinds.number(1, 1000), "The most credit that a rating stakes under `earned`."
    )
    reused_id: str = _scoring(
        "reject", kinds.choice("reject", "revise"), "What a later rating under the same id does."
    )
    hold_for_us: int = _running(
        14 * DAY, kinds.duration(SECOND), "How long automod holds a rating that is not positive."
    )
    hold_praise_for_us: int = _running(
        90 * DAY, kinds.duration(SECOND), "How long automod holds a positive rating."
    )
    max_holds_per_hour: int = _running(
        5000, kinds.whole(0), "At this many holds in an hour, automod stops holding and alerts."
    )
    automod_ratings: int = _running(
        2_000_000, kinds.whole(1024), "How many of the newest ratings automod judges by."
    )

    @property
    def has_summaries(self) -> bool:
        """Of sellers, of items or of both."""
        return self.summary != "off" or self.items

    @property
    def warnings(self) -> list[str]:
        """What to say at the start about settings that work against each other."""
        if not self.has_summaries or self.public == "exact":
            return []
        cause = "items=true" if self.summary == "off" else f"summary={self.summary}"
        return [
            f"{cause} gives away what public={self.public} hides: an exact count and average "
            "show a seller who complained. If your site lists its reviews, use --preset open"
        ]

    @property
    def uses_earned(self) -> bool:
        return self.hidden == "earned" or "earned" in self.scores


_FIELD_NAMES = {
    each.name.removesuffix("_us"): each.name for each in fields(Settings) if each.metadata
}
CORE_SETTINGS: dict[str, Setting[Any]] = {
    each.name.removesuffix("_us"): Setting(
        each.name.removesuffix("_us"), each.default, **each.metadata
    )
    for each in fields(Settings)
    if each.metadata
}


def settings_of(values: Mapping[str, Any]) -> Settings:
    """Settings from parsed values by public name."""
    core = {_FIELD_NAMES[name]: value for name, value in values.items() if name in _FIELD_NAMES}
    tuning = {name: value for name, value in values.items() if name not in _FIELD_NAMES}
    return Settings(**core, tuning=tuning)
