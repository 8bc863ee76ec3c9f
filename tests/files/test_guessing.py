"""Headers beyond the usual ones, and the suggestions for the rest."""

import re
import shlex

import pytest

from repstream.errors import UsageError

ROWS = "\nal,inn,5,2024-03-01\nbea,inn,2,2024-03-02\nal,spa,4,2024-03-03\n"


def refusal(load, content, **options):
    with pytest.raises(UsageError) as caught:
        load(content, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    "header",
    [
        "Kundenname,Verkäufer,Gesamtbewertung,Bewertungsdatum",
        "Nom du client,Boutique,Note globale,Date de l'avis",
        "usuario,tienda,puntuación,fecha",
        "id_cliente,loja,nota_geral,data_avaliacao",
        "utente,negozio,voto,data_recensione",
        "klant,winkel,sterren,datum",
        "reviews.username,storeName,reviews.rating,reviews.date",
    ],
)
def test_other_words_for_the_roles(load, header):
    assert load(header + ROWS).events == load("buyer,seller,rating,date" + ROWS).events


def test_a_header_is_not_believed_against_its_cells(load):
    reading = load("user,shop,Note,feedback,rate,date\nal,inn,call back,Lovely,4,2024-03-01\n")
    assert reading.of("rating", "value") == [4]


def test_overall_beats_value_for_money_and_a_rival_is_named(load):
    rows = "\nal,inn,2024-03-01,2,5\n"
    assert load("user,shop,date,Value,Overall rating" + rows).of("rating", "value") == [5]
    reading = load("user,shop,date,rating,reviewer_score" + rows)
    assert reading.of("rating", "value") == [2]
    assert reading.warnings[0].endswith("--columns value=reviewer_score")


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("user,hotel_name,rating,date" + ROWS, "--columns ratee=hotel_name"),
        ("source,target,rating,date" + ROWS, "--columns rater=source,ratee=target"),
        ("name,company,food rating,visited" + ROWS, "rater=name,ratee=company,value=food rating,"),
        ("n,user,shop,rating,replied,seen\n1,al,inn,5,2024-03-02,2024-03-01", "time=seen"),
        ("user,film,rating,date\n1,1,9,2024-03-01\n1,2,7,01/02/2024", "--scale=1..10 --separate"),
        ("1,al,inn,5,2024-03-01\n2,bea,inn,2,2024-03-02\n3,al,spa,4,2024-03-03", "_,rater,ratee,"),
    ],
)
def test_a_suggestion_gives_what_it_says(load, content, flags):
    message = refusal(load, content)
    offered = message.partition("; try ")[2].partition(" (")[0]
    assert flags in offered
    scale = re.search(r"--scale=(\S+)", offered)
    reading = load(
        content,
        columns=shlex.split(offered)[1],
        scale=scale[1] if scale else "1..5",
        separate_ids="--separate-ids" in offered,
        date_order="dmy",
    )
    raters, sellers = (len(set(reading.of("rating", role))) for role in ("rater", "ratee"))
    said = re.search(r"(\d+) raters?, (\d+) sellers? and (\d+) rating", message).groups()
    assert (raters, sellers, len(reading.standing)) == tuple(map(int, said))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Unnamed: 0", "0 1 2"),
        ("mes", "mayo junio junio"),
        ("booking", "B17 B52 B90"),
        ("user_country", "DE FR DE"),
        ("product_count", "3 1 3"),
        ("verified_user", "true false true"),
        ("shop_reply", "Thanks Sorry Thanks"),
    ],
)
def test_no_guess_is_better_than_a_bad_one(load, name, cells):
    content = f"{name},rating,date\n" + "".join(f"{cell},5,2024-03-01\n" for cell in cells.split())
    assert "; try --seller NAME (" in refusal(load, content)
    assert len(set(load(content, seller="me").of("rating", "rater"))) == 3


def test_a_guess_that_would_reject_most_rows_is_not_offered(load):
    content = "user,company,rating,date\n" + "al,al,5,2024-03-01\n" * 3
    assert "ratee=company" not in refusal(load, content)


def test_a_table_without_times_is_offered_date(load):
    content = "buyer,seller,rating,scraped_at\nal,inn,5,2024-03-01\n"
    assert "; try --date " in refusal(load, content)


def test_a_column_that_is_passed_over_is_named(load):
    content = "Kunde,order,seller,rating,date\nal,7,inn,5,2024-03-01\n"
    assert load(content).warnings[0].endswith("--columns rater=Kunde")
    content = "author,user_id,seller,rating,date\nHomer,7,inn,5,2024-03-01\n"
    assert load(content).warnings[0].endswith("--columns rater=user_id")
