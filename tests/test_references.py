"""What the manual and the source's own prose point to exists: links, anchors and paths."""

import ast
import re
from functools import cache

import pytest

from tests.support.manual import ROOT

PACKAGE = ROOT / "stream" / "repstream"
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("bench/**/*.md")])
FOLDERS = ("bench", "deploy", "docs", "scripts", "stream", "tests")
# Anything under a top folder, or a page. In backticks, also any Python file or folder.
PATH = re.compile(
    rf"(?<![\w./-])((?:{'|'.join(FOLDERS)})/[\w./-]*[\w/]|[\w-]+\.md)(#[\w-]+)?"
    r"|`([\w/]+(?:\.py|/)|schemas/[\w.]+)`"
)
LINK = re.compile(r"\]\((?!https?:)([^\s#)]*)(#[^\s)]+)?\)")
MADE_BY_USERS = {"page.py", "logs/"}


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {"#" + re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


def exists(path, anchor):
    return path.exists() and (not anchor or anchor in anchors(path))


@cache
def packages():
    return [each.parent for each in PACKAGE.rglob("__init__.py")]


def dead_paths(text, folder):
    """A path may start at the repository, the manual, its own folder or any package."""
    starts = [folder, ROOT, ROOT / "docs", *packages()]
    return [
        (plain or quoted) + anchor
        for plain, anchor, quoted in PATH.findall(text)
        if quoted not in MADE_BY_USERS
        and not any(exists(start / (plain or quoted), anchor) for start in starts)
    ]


def dead_references(page):
    text = page.read_text()
    links = [
        path + anchor
        for path, anchor in LINK.findall(text)
        if not exists(page.parent / path if path else page, anchor)
    ]
    return links + dead_paths(re.sub(r"\]\(\S+?\)", "]", text), page.parent)


def prose_of(source):
    """Its docstrings and comments."""
    text = source.read_text()
    holders = ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef
    nodes = [each for each in ast.walk(ast.parse(text)) if isinstance(each, holders)]
    comments = re.findall(r"(?:^\s*|  )# (.*)", text, re.MULTILINE)
    return "\n".join([*filter(None, map(ast.get_docstring, nodes)), *comments])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_points_only_to_what_exists(page):
    assert dead_references(page) == []


def test_docstrings_and_comments_point_only_to_what_exists():
    sources = [source for folder in FOLDERS for source in (ROOT / folder).rglob("*.py")]
    dead = {source: dead_paths(prose_of(source), source.parent) for source in sources}
    assert {source: paths for source, paths in dead.items() if paths} == {}


def test_each_kind_of_dead_reference_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# Here\n```sh\n# code\n```\n[a](#here) [b](#code) [c](gone.md) `engine/shard.py` "
        "`engine/gone.py` `gone/` tests/gone.py docs/events.md#time docs/events.md#gone."
    )
    assert dead_references(page) == [
        "#code",
        "gone.md",
        "engine/gone.py",
        "gone/",
        "tests/gone.py",
        "docs/events.md#gone",
    ]
