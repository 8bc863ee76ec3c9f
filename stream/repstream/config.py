"""Reads settings from `repstream.toml`, `REPSTREAM_NAME` variables and flags, in that order."""

import difflib
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from repstream.encoding import decode_text
from repstream.errors import UsageError
from repstream.settings import CORE_SETTINGS, Setting, Settings, settings_of
from repstream.settings.presets import PRESETS

CONFIG_FILE = Path("repstream.toml")
_VARIABLE_START = "REPSTREAM_"


def load_settings(
    flags: Mapping[str, object] | None = None,
    *,
    config_file: Path | None = None,
    defaults: Mapping[str, str] | None = None,
) -> Settings:
    """Layer `defaults`, the file, the environment and `flags`. Raises UsageError."""
    variables = {
        name.removeprefix(_VARIABLE_START).lower(): text
        for name, text in os.environ.items()
        if name.startswith(_VARIABLE_START)
    }
    chosen = {
        **_parse(_read_file(config_file), f" in {config_file or CONFIG_FILE}"),
        **_parse(variables, f" in the {_VARIABLE_START} variables"),
        **_parse(flags or {}, ""),
    }
    return _finish(chosen, defaults or {})


def stored_settings(scoring: Mapping[str, str]) -> Settings:
    """What `scoring_settings` once gave. Raises UsageError if a method of theirs is missing."""
    return _finish({}, scoring)


def make_settings(**values: object) -> Settings:
    """Settings from these values alone, written as on the command line."""
    return _finish(_parse(values, ""), {})


def all_settings() -> dict[str, Setting[Any]]:
    # Imported here: loading the methods takes longer than most commands run.
    from repstream.scores.registry import method_settings

    return CORE_SETTINGS | method_settings()


def scoring_settings(settings: Settings) -> dict[str, str]:
    """The settings that shape stored state, as text that `load_settings` reads back."""
    known = all_settings() if settings.tuning else CORE_SETTINGS
    return {
        name: setting.kind.show(setting.of(settings))
        for name, setting in known.items()
        if setting.scoring and (name in CORE_SETTINGS or setting.of(settings) != setting.default)
    }


def suggestion(name: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(name, list(known), n=1, cutoff=0.4)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _read_file(path: Path | None) -> dict[str, Any]:
    if path is None and not CONFIG_FILE.exists():
        return {}
    return read_toml(path or CONFIG_FILE)


def read_toml(path: Path) -> dict[str, Any]:
    """As any editor saves it. Raises UsageError."""
    try:
        text = decode_text(path.read_bytes())
        return tomllib.loads(text)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        pasted = any(mark in text for mark in ("\xa0", "\u201c", "```"))
        hint = "; look for a no-break space, a curly quote or a code fence" if pasted else ""
        raise UsageError(f"cannot read {path}: {error}{hint}") from None
    except ValueError as error:
        raise UsageError(f"cannot read {path}: {error}") from None


def _parse(given: Mapping[str, object], where: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, raw in given.items():
        text = ",".join(map(str, raw)) if isinstance(raw, list | tuple) else str(raw)
        if name == "preset":
            if text not in PRESETS:
                raise UsageError(f"unknown preset {text!r}{where}{suggestion(text, PRESETS)}")
            values[name] = text
            continue
        setting = CORE_SETTINGS.get(name) or all_settings().get(name)
        if setting is None:
            known = [*all_settings(), "preset"]
            raise UsageError(f"unknown setting {name!r}{where}{suggestion(name, known)}")
        try:
            values[name] = setting.kind.parse(text)
        except ValueError as error:
            shown = "" if setting.private else f", not {text!r}"
            raise UsageError(f"the setting {name}{where} {error}{shown}") from None
    return values


def _finish(chosen: dict[str, Any], defaults: Mapping[str, str]) -> Settings:
    preset = _parse(PRESETS[chosen.pop("preset")], "") if "preset" in chosen else {}
    if lacking := _lacking_methods(defaults):  # so their own settings cannot be read either
        defaults = {name: text for name, text in defaults.items() if name in all_settings()}
    stored, named = _parse(defaults, ""), preset | chosen
    settings = settings_of((_less_former_preset(stored, named) if preset else stored) | named)
    if needed := sorted(lacking & {settings.hidden, *settings.scores}):
        raise UsageError(
            f"the stored settings use the method {needed[0]}, which is not installed here; "
            "install its package, or run `repstream rebuild` with `hidden` and `scores` without it"
        )
    if settings.scores or settings.hidden != Settings.hidden:
        _check_methods(settings)
    if settings.has_summaries:
        from repstream.scores import summary  # NumPy takes longer to load than most commands run

        summary.check(settings)
    return settings


def _less_former_preset(stored: dict[str, Any], named: dict[str, Any]) -> dict[str, Any]:
    """Leaving `open` or `papers` takes back what it set, or the result would be neither preset.

    Only values are stored, so the former preset is known by its two scores.
    """
    for former in (_parse(PRESETS[name], "") for name in ("open", "papers")):
        scores = {name: former[name] for name in ("hidden", "public")}.items()
        if scores <= stored.items() and not scores <= (stored | named).items():
            return {name: value for name, value in stored.items() if former.get(name) != value}
    return stored


def _lacking_methods(stored: Mapping[str, str]) -> set[str]:
    names = {stored.get("hidden", ""), *stored.get("scores", "").split(",")} - {"", Settings.hidden}
    if not names:
        return names
    from repstream.scores.registry import BUILT_IN, methods

    return names - {*BUILT_IN, *methods()}


def _check_methods(settings: Settings) -> None:
    from repstream.scores.registry import BUILT_IN, methods, viewer_methods

    known = [*BUILT_IN, *methods()]
    for name in (settings.hidden, *settings.scores):
        if name not in known and name in viewer_methods():
            raise UsageError(f"{name} is worked out on request: use --method {name}")
        if name not in known:
            raise UsageError(f"unknown method {name!r}{suggestion(name, known)}")
    if settings.hidden not in BUILT_IN and methods()[settings.hidden].to_unit is None:
        raise UsageError(
            f"{settings.hidden} has no place on 0..1, so the public score cannot follow it; "
            f"use scores={settings.hidden} instead"
        )
