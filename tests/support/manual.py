"""Takes examples out of the manual, to run them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def on_system(system, code):
    """The example with a test's servers and prefix in place of the usual ones."""
    for usual, ours in (
        ("redis://127.0.0.1:6379", system.settings["redis"]),
        ("127.0.0.1:9092", system.broker),
        ('"repstream', f'"{system.prefix}'),
    ):
        code = code.replace(usual, ours)
    return code
