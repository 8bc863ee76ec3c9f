"""Every flag that a message offers can be pasted, and gives what the message says."""

import argparse
import csv
import dataclasses
import io
import os
import random
import re
import shlex

import pytest

from repstream.cli.offline import replay
from repstream.cli.shared.reading import read_options
from repstream.errors import UsageError
from tests.support.exports import read, save

_WORD = r"""(?:'[^']*'|"'"|[^\s'",;()]|,(?=\S))+"""
_FLAG = rf"--(?:no-rater|separate-ids|no-quotes|[a-z-]+[ =]{_WORD})"
_OFFER = re.compile(rf"(?:give|try|use|choose|[(;]| or) ?({_FLAG}(?: {_FLAG})*)")
_GIVES = r"([\d,]+) raters?, ([\d,]+) sellers? and ([\d,]+) ratings?"
_ODD = ["it's", "a, b", "x=y", "-n", 'the "one"', "$HOME", "名前", "a\\b", "(é)", "_", "why!", ""]
HEADERS = {
    "rater": ["buyer", "Name", "guest_name", "who", "member id", "student"],
    "ratee": ["seller", "Hotel", "target", "Product Id", "tutor", "page id", "Store"],
    "value": ["rating", "food rating", "Grade", "points", "My Rating"],
    "time": ["date", "visited on", "when", "created_at", "stay_date"],
    "more": ["status", "deleted_at", "is_public", "role", "review id", "order id", "text", "trust"],
}
HEADERS["more"] += ["Vendor Company", "review_created_at", "email", "user_id", "product name"]


def random_table(chance):
    def some(*values):
        return lambda: chance.choice(values)

    def day():
        return spelling.format(chance.randint(1, 12), chance.randint(1, last_day))

    spelling = chance.choice(["2024-{:02}-{:02}"] * 3 + ["{}/{}/2024"])
    last_day, numbered = chance.choice([12, 28]), chance.random() < 0.2
    people = [str(n) if numbered else f"Person {chr(65 + n)}" for n in range(1, 20)]
    people += chance.choice([[], [], ["a***z", "b***y"] * 4, ["-x's"] * 40, ["Gast"] * 9])
    stars = chance.choice(["12345"] * 3 + ["012345", [*"2468", "10"], [*"345", "won't say"]])
    cells = {
        "rater": some(*people),
        "ratee": some(*("1", "2", "3") if numbered else ("oak", "tin", "elm")),
        "value": some(*stars),
        "time": day,
        "status": some("approved", "approved", "spam", chance.choice(["pending", "it's, ok"])),
        "deleted_at": some("", "", "", "2024-12-30 10:00:00"),
        "is_public": some("yes", "yes", "no"),
        "role": some("buyer", "buyer", "seller"),
        "review_created_at": day,
        "email": lambda: f"p{chance.randrange(30)}@example.com",
        "trust": some("0.5", "high"),
    }
    columns = [(chance.choice(HEADERS[role]), cells[role]) for role in list(HEADERS)[:4]]
    columns = columns[chance.random() < 0.2 :]
    for name in chance.sample(HEADERS["more"], chance.randrange(4)):
        columns.append((name, cells.get(name, lambda: f"k{chance.randrange(60)}")))
    chance.shuffle(columns)
    header = [
        name + (f" {chance.choice(_ODD)}" if chance.random() < 0.1 else "") for name, _ in columns
    ]
    header = [chance.choice(_ODD) if chance.random() < 0.07 else name for name in header]
    rows = [[cell() for _, cell in columns] for _ in range(30)]
    csv.writer(text := io.StringIO()).writerows([header] * (chance.random() < 0.9) + rows)
    return text.getvalue()


def outcome(path, words):
    """The reading under these flags, if there is one, and all that is said."""
    replay.configure(parser := argparse.ArgumentParser(exit_on_error=False))
    args = parser.parse_args([str(path), *words])
    try:
        reading = read(path, scale=args.scale or "1..5", **dataclasses.asdict(read_options(args)))
    except UsageError as error:
        return None, [str(error)]
    return reading, reading.warnings


def promise(message, offer):
    """The numbers of raters, sellers and ratings that the message gives for this offer."""
    if offer[0].startswith("try"):
        found = re.search(rf"flags that follow give {_GIVES}", message)
    else:
        found = re.match(rf" if .*?, for {_GIVES}", message[offer.end() :])
    return found and [int(each) for each in found.groups()]


@pytest.mark.parametrize("seed", range(int(os.environ.get("OFFER_SEEDS", 60))))
def test_each_offer_can_be_pasted_and_keeps_its_word(tmp_path, seed):
    chance = random.Random(seed)
    path, words = save(tmp_path, random_table(chance)), []
    for _ in range(3):
        offers = [(each, m) for each in outcome(path, words)[1] for m in _OFFER.finditer(each)]
        for message, offer in offers:
            reading, said = outcome(path, [*words, *shlex.split(offer[1])])
            assert message not in said, offer[1]
            assert reading or not re.search("--columns (takes|names|lists)|--where|called", *said)
            if numbers := promise(message, offer):
                assert reading, (message, said)
                parties = [len(set(reading.of("rating", role))) for role in ("rater", "ratee")]
                assert [*parties, len(reading.standing)] == numbers, (message, offer[1])
        if offers:
            words += shlex.split(chance.choice(offers)[1][1])
