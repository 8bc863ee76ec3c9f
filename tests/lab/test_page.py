import base64
import re
import sys

import pytest

from repstream.errors import UsageError
from repstream.lab.page import Page, require_plots

HOSTILE = '"><script>alert(1)</script> $\\frac$'


def hostile_page():
    page = Page(HOSTILE)
    page.heading(HOSTILE)
    page.text(HOSTILE)
    page.table([{HOSTILE: HOSTILE}])
    with page.plot(HOSTILE) as figure:
        figure.subplots().set_title(HOSTILE)
    return page.html()


def test_text_stays_text_in_the_page_and_its_plots():
    html = hostile_page()
    [plot] = re.findall(r"base64,([^\"]+)", html)
    assert "<script" not in html + base64.b64decode(plot).decode()
    assert html.count("&quot;&gt;&lt;script&gt;") == 8
    assert html == hostile_page()


def test_cells():
    page = Page("")
    page.table([{"a": -0.0001, "b": 12000}, {"a": float("nan"), "c": True}])
    assert re.findall(r"<td[^>]*>([^<]*)", page.html()) == ["0.000", "12,000", "-", "-", "-", "yes"]


def test_names_the_extra_when_matplotlib_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(UsageError, match=r"repstream\[lab\]"):
        require_plots()
