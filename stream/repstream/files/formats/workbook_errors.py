"""Finds the cells of an xlsx sheet that hold an error, which calamine gives as blanks."""

import re
import zipfile
from typing import IO
from xml.etree import ElementTree

_MARK = re.compile(rb"""\st=["']e["']""")
_PLACE = re.compile(r"([A-Z]{1,3})(\d+)")


def error_cells(stream: IO[bytes], sheet: str) -> dict[int, dict[int, str]]:
    """Each error's text, by row from 1 and column from 0. Empty for other kinds of workbook."""
    if not zipfile.is_zipfile(stream):
        return {}
    archive = zipfile.ZipFile(stream)
    if (part := _sheet_part(archive, sheet)) is None or not _has_errors(archive.open(part)):
        return {}
    found: dict[int, dict[int, str]] = {}
    number = 0
    for _, row in ElementTree.iterparse(archive.open(part)):
        if not row.tag.endswith("}row"):
            continue
        number, column = int(row.get("r") or number + 1), -1
        for cell in row:
            place = _PLACE.fullmatch(cell.get("r", ""))
            column = _column(place[1]) if place else column + 1
            if cell.get("t") == "e":
                found.setdefault(number, {})[column] = cell.findtext("{*}v") or "#N/A"
        row.clear()
    return found


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str | None:
    try:
        sheets = ElementTree.parse(archive.open("xl/workbook.xml")).iterfind(".//{*}sheet")
        links = ElementTree.parse(archive.open("xl/_rels/workbook.xml.rels")).getroot()
    except KeyError:
        return None
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for each in sheets:
        if each.get("name") == sheet:
            link = next((value for name, value in each.items() if name.endswith("}id")), None)
            target = targets.get(link, "")
            part = target[1:] if target.startswith("/") else f"xl/{target}"
            return part if part in archive.namelist() else None
    return None


def _has_errors(part: IO[bytes]) -> bool:
    tail = b""
    while block := part.read(1 << 20):
        if _MARK.search(tail + block):
            return True
        tail = block[-8:]
    return False


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1
