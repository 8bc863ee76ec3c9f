"""What a user's own Faust app and own scoring method get."""

import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import faust
import orjson
import pytest
from confluent_kafka import Consumer, TopicPartition
from faust.exceptions import ValueDecodeError
from uv import find_uv_bin

import repstream.faust
from repstream.config import make_settings
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.events.types import EVENT_TYPES
from repstream.faust import Erased, Topics
from repstream.times import LAST_TIME_US
from tests.support.events import MARCH_1, rated, rating
from tests.support.manual import ROOT
from tests.support.servers import repstream as run_command
from tests.support.servers import wait_for
from tests.support.shops import messy, replayed


@pytest.fixture
async def topics():
    return Topics(faust.App("test"), prefix="shop")


def loaded(topic, value, key=None):
    data = orjson.dumps(value) if isinstance(value, dict) else value
    return topic.schema.loads_value(None, SimpleNamespace(key=key, value=data))


@pytest.mark.parametrize("kind", EVENT_TYPES.values(), ids=lambda kind: kind.name)
def test_a_worker_takes_the_record_of_each_event(kind):
    special = {"time": MARCH_1, "until": "2024-04-01", "value": 5, "passed": False}
    fields = {name: special.get(name, name) for name in kind.required}
    sent = getattr(repstream.faust, kind.name.title())(**fields).dumps()
    settings = make_settings(require_transaction=False, items=True, aspects="a")
    assert decode(Records(Source(""), [sent], [0]), settings, LAST_TIME_US).rejections == []
    assert {k: v for k, v in orjson.loads(sent).items() if v is not None} == fields | {
        "type": kind.name
    }


async def test_streams_give_typed_records_and_pass_over_the_rest(topics):
    read = loaded(topics.ratings, rating(7, "shop", 4) | {"text": "fine", "dumps": 1, "self": 2})
    assert (type(read).__name__, read.rater, read.text) == ("Rating", "7", "fine")
    assert loaded(topics.ratings, read.dumps()) == read
    ban = loaded(topics.moderation, {"type": "ban", "id": 1, "user": "u", "time": 0})
    assert isinstance(ban, repstream.faust.Ban)
    for odd in (
        {"type": "watermark", "time": 0},
        {"type": "rating"},
        ban.dumps(),
        b"[",
        b"1",
        None,
    ):
        with pytest.raises(ValueDecodeError):
            loaded(topics.ratings, odd)
    tombstone = SimpleNamespace(key="é".encode(), value=None)
    assert topics.scores.schema.loads_value(None, tombstone) == Erased("é")
    assert loaded(topics.scores, tombstone.value, key=b"as group_by forwards it") == Erased("é")


async def test_outputs_lose_no_field_in_a_table(topics):
    report = replayed(messy(1), preset="earned", scores="ata").report()
    parts = {"scores": report.public, "hidden": report.hidden}
    for name, part in parts.items():
        value = part(report.all_listed())[0]
        record = loaded(getattr(topics, name), value)
        assert value.items() <= orjson.loads(type(record).loads(record.dumps()).dumps()).items()


def test_it_imports_no_engine_and_leaves_faust_alone():
    code = """
import sys, faust, faust.app, faust.topics, faust.models.record, faust.serializers.schemas
classes = faust.App, faust.Topic, faust.Schema, faust.Record, faust.Stream
before = [dict(vars(each)) for each in classes]
import repstream.faust
assert before == [dict(vars(each)) for each in classes]
assert not [name for name in sys.modules if name.startswith(("repstream.engine", "numba"))]
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.servers
def test_the_example_app_sees_a_median_fall_and_an_erasure(system):
    example = ROOT / "examples" / "falling_median.py"
    assert len(example.read_text().splitlines()) < 60
    system.settings |= {"preset": "papers", "hidden_topic": True}
    system.start_workers()
    system.watermark(MARCH_1)
    system.produce([b"not JSON", None], topic="ratings", partition=0)
    log, command = system.folder / "app.log", ["-A", "examples.falling_median", "worker"]
    with log.open("w") as output:
        app = subprocess.Popen(
            [sys.executable, "-m", "faust", "--datadir", system.folder, *command, "--without-web"],
            env=system.environment(),
            cwd=ROOT,
            stdout=output,
            stderr=subprocess.STDOUT,
        )

    def logged(line):
        wait_for(lambda: app.poll() is not None or line in log.read_text(), 120)
        assert line in log.read_text()

    def committed():
        reader = Consumer({"bootstrap.servers": system.broker, "group.id": "falling-median"})
        parts = [TopicPartition(f"{system.prefix}.ratings", at) for at in range(4)]
        offsets = [each.offset for each in reader.committed(parts, timeout=30)]
        ends = [reader.get_watermark_offsets(each, timeout=30)[1] for each in parts]
        reader.close()
        return offsets == ends

    try:
        logged("shop: the median fell from 5.0 to 3.0")
        logged("bob gave shop 1")
        system.run("erase", "shop")
        logged("shop was erased")
        wait_for(committed, 30, pause=0.5)  # what was passed over holds no offset back
    finally:
        app.kill()
        app.wait()
        print(log.read_text()[-4000:])
    assert log.read_text().count("passed over") == 2
    assert "Crashed" not in log.read_text()


@pytest.fixture(scope="module")
def with_method(tmp_path_factory):
    """A PYTHONPATH that has the example method installed."""
    folder = tmp_path_factory.mktemp("method")
    source = shutil.copytree(ROOT / "examples" / "trimmed_mean", folder / "source")
    flags = ["--quiet", "--python", sys.executable, "--target", folder / "site"]
    subprocess.run([find_uv_bin(), "pip", "install", *flags, source], check=True)
    return os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))


@pytest.mark.servers
def test_a_method_of_another_package_scores_and_is_missed(system, with_method, monkeypatch):
    events = [e for n, value in enumerate([1, 4, 4, 5, 5]) for e in rated(f"b{n}", "shop", value)]
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", with_method)
        (worker,) = system.start_workers(hidden="trimmed_mean", trim=0.2)
        system.produce(events)
        assert system.wait_for_hidden("shop", ratings=5)["trimmed_mean"] == pytest.approx(13 / 3)
        system.stop_worker(worker)
    refusal = system.run("worker", status=2).stderr
    assert "the method trimmed_mean, which is not installed" in refusal


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("mine", "raise OSError('no disk')", "cannot be loaded: OSError"),
        ("mine", "METHOD = 1", "must be a Method"),
        ("median", "METHOD = Method('median', '', '', len)", "the name median, which is in use"),
    ],
)
def test_a_broken_method_is_named_with_its_package(tmp_path, name, code, words):
    (tmp_path / "odd.py").write_text(f"from repstream.scores.method import Method\n{code}")
    (about := tmp_path / "odd-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: odd\nVersion: 1\n")
    (about / "entry_points.txt").write_text(f"[repstream.methods]\n{name} = odd:METHOD\n")
    said = run_command("methods", cwd=tmp_path, status=2).stderr
    assert f"the method {name} of the package odd" in said
    assert words in said
