import pytest

from repstream.config import load_settings, make_settings, scoring_settings
from repstream.errors import UsageError
from repstream.settings import CORE_SETTINGS, Settings


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_flags_beat_variables_which_beat_the_file(folder, monkeypatch):
    (folder / "repstream.toml").write_text("theta = 20\nshards = 2\npartitions = 2\n")
    monkeypatch.setenv("REPSTREAM_SHARDS", "3")
    monkeypatch.setenv("REPSTREAM_PARTITIONS", "3")
    settings = load_settings({"partitions": "5"}, defaults={"theta": "7", "replicas": "1"})
    assert (settings.theta, settings.shards, settings.partitions, settings.replicas) == (
        20,
        3,
        5,
        1,
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_may_come_from_any_editor(folder, encoding):
    text = 'require_transaction = false\r\nscores = ["mean", "median"]\r\n'
    (folder / "repstream.toml").write_bytes(text.encode(encoding))
    assert load_settings() == Settings(require_transaction=False, scores=("mean", "median"))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"windw": "1d"}, "unknown setting 'windw'; did you mean 'window'"),
        ({"hidden": "gaurded"}, "unknown method 'gaurded'; did you mean 'guarded'"),
        ({"preset": "nothing"}, "unknown preset 'nothing'"),
        ({"scale": "5..1"}, "LOW below HIGH"),
        ({"tick": "10ms"}, "at least 1s"),
        ({"theta": "nan"}, "must be a number"),
        ({"shards": "0"}, "from 1 to 1024"),
        ({"public": "loud"}, "one of step"),
        ({"broker": "kafka"}, "HOST:PORT"),
    ],
)
def test_a_wrong_setting_is_named(values, message):
    with pytest.raises(UsageError, match=message):
        make_settings(**values)


def test_an_error_says_where_the_setting_came_from(folder, monkeypatch):
    with pytest.raises(UsageError, match=r"cannot read .*missing\.toml"):
        load_settings(config_file=folder / "missing.toml")
    monkeypatch.setenv("REPSTREAM_TICK", "often")
    with pytest.raises(UsageError, match="tick in the REPSTREAM_ variables"):
        load_settings()
    (folder / "repstream.toml").write_text("tick = \n")
    with pytest.raises(UsageError, match=r"cannot read repstream\.toml"):
        load_settings()


def test_secrets_are_never_shown():
    with pytest.raises(UsageError) as caught:
        make_settings(redis="http://:hunter2@cache")
    settings = make_settings(secret="hunter2", kafka_password="hunter2", read_token="hunter2")
    assert "hunter2" not in f"{caught.value} {settings} {scoring_settings(settings)}"


def test_scoring_settings_read_back_as_themselves():
    settings = make_settings(scale="-0.5..10", tick="90m", grace="0.25s", unfair_share=0.15)
    assert make_settings(**scoring_settings(settings)) == settings


@pytest.mark.parametrize("name", CORE_SETTINGS)
def test_every_default_is_a_value_that_could_be_set(name):
    setting = CORE_SETTINGS[name]
    assert setting.kind.parse(setting.kind.show(setting.default)) == setting.default


@pytest.mark.parametrize("former", ["open", "earned", "papers"])
@pytest.mark.parametrize("preset", ["open", "earned", "papers"])
def test_a_change_of_preset_keeps_only_what_was_set_by_name(former, preset):
    own = {"scale": "0..10", "items": "true", "theta": "20"}
    stored = scoring_settings(make_settings(preset=former, **own))
    changed = load_settings({"preset": preset}, defaults=stored)
    assert changed == make_settings(preset=preset, **own)


def test_a_stored_value_stays_unless_the_former_preset_gave_it():
    stored = scoring_settings(make_settings(preset="open", half_life="365d"))
    changed = load_settings({"preset": "earned"}, defaults=stored)
    assert changed == make_settings(preset="earned", half_life="365d")
    alone = load_settings({"public": "follow"}, defaults=stored)
    assert alone == make_settings(preset="open", half_life="365d", public="follow")
    same = {"preset": "earned", "public": "exact"}
    stored = scoring_settings(make_settings(**same, summary="live"))
    assert load_settings(same, defaults=stored) == make_settings(**same, summary="live")
