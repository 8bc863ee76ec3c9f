"""What a release shows its users: scores, simulations, flags and routes.

Run it once for each release, under that release's code, and keep what it prints:

    PYTHONPATH=RELEASE/stream python tests/releases/record.py > tests/releases/$COMMIT.json
"""

import contextlib
import hashlib
import io
import json
import re
import tempfile
from pathlib import Path

from repstream.cli.main import COMMANDS, main
from repstream.config import make_settings
from repstream.console.app import create_app

MARKET = "--sellers=6 --buyers=150 --ratings=900 --days=200 --targets=1"
SIMULATIONS = [
    f"simulate {MARKET} --seed=1 --attack=ring --attack=burst",
    f"simulate {MARKET} --seed=2 --attack=farm --attack=exit-scam --no-transactions",
    f"simulate {MARKET} --seed=3 --attack=drip --attack=boom --scale=-10..10",
]
METHODS = "amazon_percent,ata,cornelli,domains,ebay_net,rolling,two_cluster,weighted,whitby"
REPLAYS = [
    "log.jsonl",
    "log.jsonl --preset=earned",
    "log.jsonl --preset=earned --set=history=60d",
    "log.jsonl actions.jsonl --set=hidden=median --set=public=iterative",
    "log.jsonl actions.jsonl --set=hidden=earned --set=history=60d",
    f"log.jsonl actions.jsonl --set=scores={METHODS}",
]


def printed(command):
    out = io.TextIOWrapper(io.BytesIO(), write_through=True)
    with contextlib.redirect_stdout(out), contextlib.suppress(SystemExit):
        assert main(command.split()) == 0, command
    return out.buffer.getvalue().decode()


def simulations():
    return {each: hashlib.sha256(printed(each).encode()).hexdigest() for each in SIMULATIONS}


def scores():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("log.jsonl").write_text(log := printed(SIMULATIONS[0]))
        Path("actions.jsonl").write_text("\n".join(map(json.dumps, _actions(log))))
        commands = (f"replay {each} --set=secret=recorded --format=jsonl" for each in REPLAYS)
        return {each: list(map(json.loads, printed(each).splitlines())) for each in commands}


def _actions(log):
    ratings = [each for each in map(json.loads, log.splitlines()) if each["type"] == "rating"]
    kinds = "retraction", "ban", "link", "cancel", "check", "erase", "restore", "unban", "reinstate"
    for number, (rating, later) in enumerate(zip(ratings[::12], ratings[40::12], strict=False)):
        yield {
            **{"type": kinds[number % len(kinds)], "id": number, "time": later["time"]},
            **{"rating": rating["id"], "user": rating["rater"], "principal": later["rater"]},
            **{"buyer": rating["rater"], "seller": rating["ratee"], "passed": False},
            "transaction": rating["transaction"],
        }


def flags():
    helps = {name: printed(f"{name} --help") for name in COMMANDS}
    return {
        name: " ".join(sorted({*re.findall(r"--[a-z-]*[a-z]\b(?!-)", text)}))
        for name, text in helps.items()
    }


def api():
    """Each operation's name, parameters and statuses, and each schema's fields."""
    described = create_app(make_settings())._app.openapi()
    found = {
        f"{method} {path}": [
            each["operationId"],
            *(parameter["name"] for parameter in each.get("parameters", ())),
            *each["responses"],
        ]
        for path, methods in described["paths"].items()
        for method, each in methods.items()
    }
    for name, schema in described["components"]["schemas"].items():
        found[name] = list(schema.get("properties", ()))
    return {name: " ".join(words) for name, words in found.items()}


if __name__ == "__main__":
    print(
        json.dumps({each.__name__: each() for each in (simulations, scores, flags, api)}, indent=1)
    )
