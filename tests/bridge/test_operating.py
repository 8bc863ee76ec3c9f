"""What an operator learns of a bridge: from `--compare`, `status`, `doctor` and the alerts."""

import orjson
import pytest

from repstream.cli.main import main
from repstream.config import make_settings
from repstream.engine.queries import ledger
from tests.support.bridging import PUBLISHED, REVIEWS, change, review, start_bridge
from tests.support.events import rated
from tests.support.marketplace import Marketplace, until_it_says
from tests.support.markets import replayed
from tests.support.monitoring import RULES, Scrapes
from tests.support.registry import Registry

PLAN = REVIEWS.replace('fields.transaction = "order_id"\n', "") + PUBLISHED


def exported(pk, stars=4, status="published"):
    row = {"pk": pk, "customer.ref": f"buyer {pk}", "shop": f"shop {pk % 3}", "stars": stars}
    return row | {"status": status}


def written(pk, stars=4):
    return b"%d" % pk, review(pk, stars, rater=f"buyer {pk}", shop=f"shop {pk % 3}")


@pytest.mark.servers
def test_compare_status_and_doctor_find_what_the_bridge_has_not_followed(system, capsys):
    def command(*words, **more):
        flags = [f"--set={name}={value}" for name, value in (system.settings | more).items()]
        status = main([*map(str, words), *flags])
        return status, "".join(capsys.readouterr())

    system.settings.update(require_transaction="false", shards=2)
    market = Marketplace(system, PLAN, tables=["reviews"])
    market.write("reviews", [*map(written, range(1, 10)), written(1, 2), (b"x", b"{")])
    system.start_workers()
    system.run("bridge", market.file, "--once")
    about = {"id": "m", "time": "2025-01-01"}
    system.produce([{"type": "retraction", "rating": "2", "ratee": "shop 2", **about}])
    system.produce([{"type": "erase", "user": "buyer 3", **about}])
    (bridge,) = system.wait()["bridges"]
    assert [bridge[name] for name in ("name", "lag", "rows", "rejected")] == ["shop", 0, 9, 1]

    table = [exported(1, 2), exported(2), exported(3), exported(4, 5), exported(5, 9)]
    table += [exported(6, "NULL"), exported(7, status="hidden"), exported(9), exported(10)]
    assert market.differences(table) == {
        **{"4": "changed", "5": "unreadable", "10": "missing"},
        **dict.fromkeys("678", "extra"),
    }
    (lacking := system.folder / "lacking.csv").write_text("pk,customer.ref,shop,stars\n1,a,b,5\n")
    status, said = command("bridge", market.file, "--compare", lacking)
    assert (status, "no column 'status'" in said) == (2, True)

    market.write("reviews", [written(10)])
    status, said = command("status", "--check", stall_timeout="1s")
    assert (status, "the bridge shop: it is 1 record behind" in said) == (1, True)
    assert "1 record behind" in command("doctor", stall_timeout="1s")[1]
    assert "behind" not in command("status", stall_timeout="1h")[1]


def test_topics_lists_a_bridges_journal(tmp_path, capsys):
    (plan := tmp_path / "shop.toml").write_text(PLAN)
    assert main(["topics", "--bridge", str(plan), "--format=jsonl"]) == 0
    last = orjson.loads(capsys.readouterr().out.splitlines()[-1])
    assert (last["topic"], last["config"]["retention.ms"]) == ("repstream.bridge-shop", "-1")


def test_pages_of_ratings_hold_each_once(monkeypatch):
    events = [each for n in range(40) for each in rated(f"b{n}", f"s{n * n % 7}", 1 + n % 5)]
    shard = replayed(make_settings(), events)[0].shard
    whole = ledger.all_ratings(shard, 0, 0)
    assert (len(whole["ratings"]), whole["next"]) == (40, None)
    monkeypatch.setattr(ledger, "_PAGE_BYTES", 150)
    monkeypatch.setattr(ledger, "_SELLERS_ON_A_PAGE", 2)
    pages = [{"ratings": [], "next": (0, 0)}]
    while pages[-1]["next"]:
        pages.append(ledger.all_ratings(shard, *pages[-1]["next"]))
    assert len(pages) > 10
    assert [each for page in pages for each in page["ratings"]] == whole["ratings"]


@pytest.mark.slow
@pytest.mark.servers
def test_each_rule_fires_on_a_real_bridges_fault_and_none_before(system, tmp_path):
    scrapes, names = Scrapes(tmp_path), [each["alert"] for each in RULES["repstream-bridge"]]
    system.settings.update(require_transaction="false")

    def snapshot(*keys):
        marks = ["first", *["true"] * (len(keys) - 2), "last"]
        rows = zip(map(written, keys), marks, strict=True)
        market.write("reviews", [(k, change("r", row, snapshot=m)) for (k, row), m in rows], 0)

    with Registry() as registry:
        market = Marketplace(system, f'registry = "{registry.url}"\n{PLAN}', tables=["reviews"])
        snapshot(*range(1, 10))
        until_it_says(start_bridge(system, market.file, metrics_address=scrapes.address), "up to")
        healthy = scrapes.take()
        scrapes.require(*(n.replace("Repstream", "-") for n in names), then=healthy, minutes=15)
        scrapes.require("BridgeBehind", then=healthy, ends_after=5)

        market.write("reviews", [(b"x", b"{")])
        snapshot(1, 2)
        doubting = scrapes.once("repstream_bridge_problems", bool)
        scrapes.require("BridgeRejections", "BridgeRowsInDoubt", before=healthy, then=doubting)

        registry.failure = 503
        market.write("reviews", [(b"y", b"\0\0\0\0\1{}")])
        waiting = scrapes.once("repstream_bridge_waiting_for_registry", bool)
        scrapes.require("BridgeRegistryDown", then=waiting)
    assert scrapes.fired == set(names)
