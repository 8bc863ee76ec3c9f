"""Tables that could be misread in silence. Each is read rightly, or the message has the cure."""

import json
import re
import shlex

import pytest

from repstream.cli.main import main
from tests.support.exports import save

USUAL = "buyer,seller,rating,date"
WITH_ID = f"review_id,{USUAL},updated_at"
PASTE = re.compile(r"(?:; try|give) ((?:--[a-z-]+(?:[ =](?!--)(?:'[^']*'|[^\s(;]+))? ?)+)")
SAID = "The parcel came a week late and was wet"


def table(header, *rows):
    """A row's `@n` is the nth of March."""
    return re.sub(r"@(\d)\b", r"2024-03-0\1", "\n".join([header, *rows, ""]))


@pytest.fixture
def means(tmp_path, capsys):
    """Gives each seller's ratings and mean, and standard error. It can `paste` the first offer."""

    def run(content, *flags, paste=False):
        status = main(["replay", str(save(tmp_path, content)), "--format=jsonl", *flags])
        out, err = capsys.readouterr()
        if paste:
            return run(content, *flags, *shlex.split(PASTE.search(err)[1]))
        assert status == 0, err
        hidden = {each["seller"]: each["hidden"] for each in map(json.loads, out.splitlines())}
        return {name: (each["ratings"], each["mean"]) for name, each in hidden.items()}, err

    return run


@pytest.mark.parametrize(
    ("column", "kept", "gone"),
    [
        ("removed_on", "", "@5"),
        ("hiddenAt", "NULL", "1709600000"),
        ("__deleted", "false", "true"),
        ("is_visible", "1", "0"),
        ("parent_id", "0", "17"),
        ("reviewer_role", "guest", "host"),
        ("deleted_at", "0001-01-01T00:00:00Z", "@5"),
        ("deleted_at", "9999-12-31", "@5"),
        ("deleted", "", "x"),
        ("Gelöscht", "FALSCH", "WAHR"),
        ("Freigegeben", "ja", "nein"),
        ("Status", "Veröffentlicht", "Gelöscht"),
        ("estado", "aprobado", "rechazado"),
        ("status", "1", "0"),
        ("status", "not_spam", "Hidden by admin"),
        ("ISDELETED", "0", "1"),
        ("Löschdatum", "", "14.03.2024"),
        ("review_is_published", "1", "0"),
        ("replied_to", "", "x7"),
        ("is_test", "0", "1"),
        ("isFake", "false", "true"),
        ("dbt_valid_to", "", "@5"),
        ("valid_until", "2999-12-31", "@5"),
        ("is_current", "Y", "N"),
        ("left_by", "buyer", "seller"),
        ("review_type", "BuyerToSeller", "SellerToBuyer"),
    ],
)
def test_a_column_that_marks_rows_as_out_comes_with_a_where(means, column, kept, gone):
    rows = f"al,s,5,@1,{kept}", f"bo,s,4,@2,{kept}", f"cy,s,1,@3,{gone}"
    assert means(table(f"{USUAL},{column}", *rows), paste=True)[0] == {"s": (2, 4.5)}


@pytest.mark.parametrize(
    ("later", "flags", "expected"),
    [
        ("s,,@1,@4,ok", [], {"s": (1, 5)}),
        ("t,1,@1,@4,ok", [], {"s": (1, 5), "t": (1, 1)}),
        ("s,2,@1,@4,ok", [], {"s": (2, 3.5)}),
        ("s,1,@1,@4,deleted", ["--where=status=ok"], {"s": (1, 5)}),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_reviews_latest_version_decides(means, later, flags, expected, step):
    rows = ["x7,al,s,1,@1,@1,ok", "x8,bo,s,5,@2,@2,ok", f"x7,al,{later}"][::step]
    assert means(table(f"{WITH_ID},status", *rows), *flags)[0] == expected


@pytest.mark.parametrize(("column", "old", "new"), [("valid_to", "@4", ""), ("is_current", 0, 1)])
@pytest.mark.parametrize("step", [1, -1])
def test_leaving_out_old_versions_keeps_the_current_one(means, column, old, new, step):
    rows = [f"x7,al,s,1,@1,{old}", f"x7,al,s,5,@1,{new}"][::step]
    assert means(table(f"review_id,{USUAL},{column}", *rows), paste=True)[0] == {"s": (1, 5)}


@pytest.mark.parametrize(
    "gone",
    ["[deleted],s,1,@1,@4", ",s,,@1,@4", ",,,@4,@4", ",,,,@4", "NULL,NULL,NULL,NULL,@4"],
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_deletion_need_not_name_the_parties(means, gone, step):
    rows = ["x7,al,s,1,@1,@1,ok", "x8,bo,s,5,@2,@2,ok", f"x7,{gone},deleted"][::step]
    assert means(table(f"{WITH_ID},status", *rows), paste=True)[0] == {"s": (1, 5)}


@pytest.mark.parametrize(
    ("column", "made", "gone"),
    [
        ("change", "insert", "delete"),
        ("operation_type", "c", "d"),
        ("event", "review.created", "review.hidden"),
        ("hidden_by_seller", "0", "1"),
    ],
)
@pytest.mark.parametrize("last", ["al,s,1,@1", ",,,"])
def test_a_log_may_call_a_deletion_by_any_name(means, column, made, gone, last):
    rows = f"7,al,s,1,@1,{made}", f"8,bo,s,5,@2,{made}", f"7,{last},{gone}"
    assert means(table(f"id,{USUAL},{column}", *rows), paste=True)[0] == {"s": (1, 5)}


@pytest.mark.parametrize("key", ["order", "memo"])
def test_a_later_version_withdraws_a_review_that_has_no_id(means, key):
    rows = "7,al,s,1,@1,@4,deleted", "8,bo,s,5,@2,@2,ok", "7,al,s,1,@1,@1,ok"
    assert means(table(f"{key},{USUAL},updated_at,status", *rows), paste=True)[0] == {"s": (1, 5)}


@pytest.mark.parametrize("flags", [[], ["--keep-ids", "--preset=open"]])
def test_a_nameless_review_that_was_moved_counts_once(means, flags):
    content = table("review_id,seller,rating,date,updated_at", "x7,t,1,@1,@1", "x7,s,5,@1,@3")
    assert means(content, *flags)[0] == {"s": (1, 5)}


@pytest.mark.parametrize(("updated", "is_said"), [("@1", False), ("@4", True)])
def test_an_edit_to_another_item_of_the_order_is_warned_of(means, updated, is_said):
    rows = "x7,al,s,1,@1,@1,7,mug", f"x7,al,s,3,@1,{updated},7,rug"
    said = means(table(f"{WITH_ID},order,sku", *rows), "--set=items=true")[1]
    assert ("share 1 review id" in said) == is_said


@pytest.mark.parametrize("rival", ["seller_rating", "Service Rating", "review.data.rating"])
def test_a_rival_for_the_value_is_named(means, rival):
    assert means(table(f"{USUAL},{rival}", "al,s,1,@1,4"), paste=True)[0] == {"s": (1, 4)}


def test_an_edit_that_a_later_copy_outranks_is_warned_of(means):
    rows = "x1,al,s,5,@1 10:00:00,@3 09:00:00", "x2,al,s,1,@1 10:00:02,@1 10:00:02"
    assert "edited the earlier one last" in means(table(WITH_ID, *rows))[1]


@pytest.mark.parametrize("rival", ["supplier_name", "Sold By", "merchant business", "Lieferant"])
def test_a_rival_for_the_ratee_is_named(means, rival):
    rows = "al,web,5,@1,oak", "bo,web,5,@1,oak", "cy,web,1,@1,tin"
    content = table(f"buyer,shop,rating,date,{rival}", *rows)
    assert means(content, paste=True)[0] == {"oak": (2, 5), "tin": (1, 1)}


@pytest.mark.parametrize(("other", "is_said"), [("vendor_company", True), ("store_name", False)])
def test_a_vendor_is_named_even_if_each_store_has_one(means, other, is_said):
    content = table(f"buyer,store_id,rating,date,{other}", "al,uk,5,@1,oak", "bo,de,3,@2,oak")
    assert (f"--columns ratee={other}" in means(content)[1]) == is_said


def test_a_null_for_a_seller_comes_with_a_where(means):
    rows = (f"al,{seller},4,@1" for seller in ("NA", "NULL", "\\N", "None", "nan"))
    found, said = means(table(USUAL, *rows), paste=True)
    assert (found, "counts as a seller" in said) == ({"NA": (1, 4)}, False)


@pytest.mark.parametrize("reply", ["mug,11", "mug,11.0", ",11"])
def test_a_parent_that_is_a_review_of_the_item_marks_a_reply(means, reply):
    def content(item_and_parent):
        rows = "11,al,s,5,@1,mug,0", f"12,owner,s,1,@2,{item_and_parent}"
        return table(f"review_id,{USUAL},sku,parent_id", *rows)

    assert means(content(reply), "--set=items=true", paste=True)[0] == {"s": (1, 5)}
    assert "parent_id" not in means(content("rug,11"), "--set=items=true")[1]


def test_a_bare_uuid_is_offered_as_the_review(means):
    rows = "x7,al,t,1,@1,@1", "x7,al,s,5,@1,@3"
    assert means(table(f"uuid,{USUAL},updated_at", *rows), paste=True)[0] == {"s": (1, 5)}


def test_a_code_for_no_aspect_comes_with_unrated(means):
    content = table(f"{USUAL},care", "al,s,4,@1,0", "bo,s,2,@2,3")
    assert means(content, "--set=aspects=care", paste=True)[0] == {"s": (2, 3)}


@pytest.mark.parametrize("rival", ["review_posted_at", "date_gmt", "date_y"])
def test_a_rival_for_the_time_is_named(means, rival):
    content = table(f"{USUAL},{rival}", "al,s,1,2018-01-01,@1", "bo,s,5,@1,@2")
    assert means(content, paste=True)[0] == {"s": (2, 3)}


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        (
            "Title,Author,ISBN,My Rating,Date Read",
            ["Dune,Herbert,x1,5,@1", "Emma,Austen,x2,2,@2"],
            {"x1": (1, 5), "x2": (1, 2)},
        ),
        (
            "Date,Name,Year,Rating",
            ["@1,Heat,1995,4", "@2,Up,2009,3"],
            {"Heat": (1, 4), "Up": (1, 3)},
        ),
        (
            "tutor_email,student_email,rating,date",
            ["t@x,a@x,5,@1", "t@x,b@x,4,@2", "u@x,c@x,1,@3"],
            {"t@x": (2, 4.5), "u@x": (1, 1)},
        ),
        (
            "email,sku,Shop Rating,Item Rating,date",
            ["a@x,p,5,2,@1", "b@x,p,5,1,@2"],
            {"p": (2, 1.5)},
        ),
        (
            "m-1,Fine jug,5,@1",
            ["m-1,Pours well,5,@2", "m-2,It broke,1,@3", "m-2,Too thin,2,@3", "m-2,Bad lid,3,@4"],
            {"m-1": (2, 5), "m-2": (3, 2)},
        ),
    ],
)
def test_the_first_offer_rates_what_is_rated(means, header, rows, expected):
    assert means(table(header, *rows), paste=True)[0] == expected


def test_a_sellers_own_address_is_not_offered_as_the_rater(means, capsys, tmp_path):
    rows = [f"{shop},{shop}@x,b{n}@x,5,@1" for n, shop in enumerate(["oak", "tin"] * 3)]
    content = table("host,host_email,visitor_email,rating,date", *rows)
    assert main(["replay", str(save(tmp_path, content))]) == 2
    assert "rater=host_email,ratee=host" not in capsys.readouterr().err


@pytest.mark.parametrize(
    "names", ["***,***,***", "•••,•••,•••", "a**n,a**n,b**o", "J...,J...,K...", "J…,J…,K…"]
)
def test_masked_names_are_many_people_at_once_or_after_one_flag(means, names):
    rows = [f"{name},s,{1 + 2 * n},@{n + 1}" for n, name in enumerate(names.split(","))]
    assert means(table(USUAL, *rows), paste=names[0].isalpha())[0] == {"s": (3, 3)}


def test_an_unknown_stand_in_shows_by_its_texts(means):
    rows = [f"Shop-Gast,s,{1 if n else 5},@1,{SAID} {n}" for n in range(11)]
    assert means(table(f"{USUAL},text", *rows), paste=True)[0]["s"] == (11, pytest.approx(15 / 11))


def test_nameless_rows_repeat_only_if_their_long_texts_agree(means):
    rows = [f"s,1,@1,{SAID}"] * 2 + ["s,4,@1,Good"] * 2
    found, said = means(table("seller,rating,date,text", *rows))
    assert (found, "1 repeated" in said) == ({"s": (3, 3)}, True)


@pytest.mark.parametrize(
    "dates",
    [
        "3 Mei 2024;17 Agustus 2024",
        "3 Mayıs 2024;17 Ağustos 2024",
        "3 maja 2024;17 sierpnia 2024",
        "3 мая 2024 г.;17 августа 2024 г.",
        "2024년 5월 3일;2024년 8월 17일",
        "3 мая 2024 г. в 00:00;17 августа 2024 в 00:00",
        "3 mai 2024 à 00h00;17 de agosto de 2024 às 00:00",
        "2024년 5월 3일 금요일;2024年8月17日(土)",
        "den 3 maj 2024;den 17 augusti 2024",
        "May 3 2024 | Size: M;17 August 2024 Verified purchase",
    ],
)
def test_dates_in_other_languages_and_among_words(load, dates):
    reading = load(table(USUAL, *(f"al,s,5,{each}" for each in dates.split(";"))))
    assert reading.of("rating", "time") == ["2024-05-03T00:00:00Z", "2024-08-17T00:00:00Z"]


@pytest.mark.parametrize(
    ("row", "flags", "words"),
    [
        ("cy,s,1,2024.031", [], "line 4: cannot read the time '2024.031'"),
        ("cy,,1,@3", [], "--seller NAME"),
        ("cy,12345678901234568.0,1,@3", [], "lost digits"),
        ("cy,s,1,@3", ["--timezone=Asia/Tokyo", "--until=2024-03-03"], "2024-03-03 09:00 local"),
    ],
)
def test_a_cell_or_a_cut_that_misleads_is_named(means, row, flags, words):
    assert words in means(table(USUAL, "al,s,5,@1", "bo,s,5,@2", row), *flags)[1]


REVIEW = {"buyer": "al", "seller": "s", "rating": 4, "date": "2024-03-01"}
OTHER = REVIEW | {"buyer": "bo", "rating": 2}


@pytest.mark.parametrize(
    "document",
    [
        {"products": [{"sku": n} for n in range(5)], "reviews": [REVIEW, OTHER]},
        [{"sku": "p", "reviews": [REVIEW]}, {"sku": "q", "reviews": [OTHER]}],
        {"x1": REVIEW, "x2": OTHER},
        {name: [REVIEW[name], OTHER[name]] for name in REVIEW},
        {name: {"0": REVIEW[name], "1": OTHER[name]} for name in REVIEW},
        {"columns": list(REVIEW), "data": [list(REVIEW.values()), list(OTHER.values())]},
    ],
)
def test_reviews_are_found_in_any_shape_of_json(means, document):
    assert means(json.dumps(document))[0] == {"s": (2, 3)}


def test_reviews_are_found_within_json_lines(means):
    pages = ({"page": n, "tags": [], "reviews": [each]} for n, each in enumerate([REVIEW, OTHER]))
    assert means("\n".join(map(json.dumps, pages)))[0] == {"s": (2, 3)}


def test_a_log_of_database_changes_is_pointed_to_the_bridge(means):
    changes = {"op": "c", "after": REVIEW}, {"op": "d", "before": REVIEW, "after": None}
    columns = "rater=after.buyer,ratee=after.seller,value=after.rating,time=after.date"
    said = means("\n".join(map(json.dumps, changes)), "--columns", columns, "--where=op=c")[1]
    assert "repstream bridge" in said


@pytest.mark.parametrize("wrapper", ["node", "attributes"])
def test_wrapped_reviews_beside_a_longer_list_are_offered(means, wrapper):
    document = {"users": [{"n": 1}] * 5, "data": [{wrapper: REVIEW}, {wrapper: OTHER}]}
    assert means(json.dumps(document), paste=True)[0] == {"s": (2, 3)}
