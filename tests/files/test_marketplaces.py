"""Look-alikes of real exports. Every person and shop in them is invented."""

import json
from pathlib import Path

import pytest

from repstream.errors import UsageError
from tests.support.exports import read, save

DATA = Path(__file__).parents[3] / "shared" / "data"
real_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not here")


@pytest.mark.parametrize(
    "days",
    [
        ("3/4/24", "3/28/24", "1/31/24"),
        ("4/3/24", "28/3/24", "31/1/24"),
        ("4.3.24", "28.3.24", "31.1.24"),
        ("24/3/4", "24/3/28", "24/1/31"),
    ],
)
def test_amazon(load, days):
    content = (
        "Date\tRating\tComments\tYour Response\tOrder ID\tRater Email\n"
        f'{days[0]}\t5\t"Fast, and cheap\t\t111-0000001-0000001\tk1@marketplace.example\n'
        f'{days[1]}\t1\tI ordered 12"\tSorry\t111-0000002-0000002\tk2@marketplace.example\n'
        f'{days[2]}\t4\t"New" it was not\t\t111-0000003-0000003\tk1@marketplace.example\n'
    )
    with pytest.raises(UsageError, match="--seller NAME"):
        load(content)
    assert load(content, seller="me").ratings == [
        ("k1@marketplace.example", "me", 5, "2024-03-04T00:00:00Z"),
        ("k2@marketplace.example", "me", 1, "2024-03-28T00:00:00Z"),
        ("k1@marketplace.example", "me", 4, "2024-01-31T00:00:00Z"),
    ]


def test_etsy(load):
    fields = ("reviewer", "date_reviewed", "star_rating", "message", "order_id")
    rows = [
        ("Mira", "02/03/2024", 5, "Lovely", 3000000001),
        ("Inactive Etsy Member", "02/13/2024", 1, "", 3000000002),
        ("Inactive Etsy Member", "02/13/2024", 4, "", 3000000003),
        ("Mira", "03/01/2024", 3, "Fine", 3000000004),
    ]
    content = json.dumps([dict(zip(fields, row, strict=True)) for row in rows], indent=4)
    reading = load(content, seller="me")
    assert reading.ratings[0] == ("Mira", "me", 5, "2024-02-03T00:00:00Z")
    assert reading.of("rating", "value") == [5, 1, 4, 3]
    assert len(set(reading.of("rating", "rater"))) == 3
    assert "inactive etsy member" in reading.warnings[0]


JUDGE_ME = """\
"title","body","rating","review_date","reviewer_name","reviewer_email","product_id","ip_address"
"Good","One line,
and ""another\"\"","5","2025-02-05 00:00:00 UTC","Ola","ola@example.com","801","192.0.2.1"
"Good","Too","5","2025-02-05 00:00:00 UTC","Ola","ola@example.com","802","192.0.2.1"
"Shop","Slow","2","2025-02-06 08:00:00 UTC","Pim","pim@example.com","",""
"""


def test_judge_me_as_one_shop(load):
    reading = load(JUDGE_ME, seller="me")
    assert reading.of("rating", "rater", "value", "time", "origin") == [
        ("ola@example.com", 5, "2025-02-05T00:00:00Z", "192.0.2.1"),
        ("ola@example.com", 5, "2025-02-05T00:00:00Z", "192.0.2.1"),
        ("pim@example.com", 2, "2025-02-06T08:00:00Z", None),
    ]
    assert len(set(reading.of("rating", "id"))) == 3


def test_judge_me_by_product(load):
    with pytest.raises(UsageError, match=r"--columns ratee=product_id \(--seller NAME"):
        load(JUDGE_ME)
    assert load(JUDGE_ME, columns="ratee=product_id").refused == [(5, "malformed")]
    filled = load(JUDGE_ME, columns="ratee=product_id", seller="me")
    assert filled.of("rating", "ratee") == ["801", "802", "me"]


@pytest.mark.parametrize("columns", [None, "rater=consumer.id,time=dates.publishedDate"])
def test_trustpilot_json(load, columns):
    def review(id, rating, who):
        dates = {"experiencedDate": None, "publishedDate": "2024-05-01T09:30:00.000Z"}
        consumer = {"id": who, "displayName": "Sam"}
        return {"id": id, "rating": rating, "consumer": consumer, "dates": dates, "tags": [{}]}

    reviews = [review("a1", 5, "c1"), review("a2", 1, "c2"), review("a1", 5, "c1")]
    reading = load(json.dumps(reviews), seller="me", columns=columns)
    assert set(reading.ratings) == {
        ("c1", "me", 5, "2024-05-01T09:30:00Z"),
        ("c2", "me", 1, "2024-05-01T09:30:00Z"),
    }
    assert len(set(reading.of("rating", "id"))) == 2


PEOPLE = [("p1", "s", 5, "2024-03-04T00:00:00Z"), ("p2", "s", 1, "2024-03-05T00:00:00Z")]
EXPORTS = {  # a header, and a row with the rater, the stars or thumb, and the day
    "WooCommerce": (
        "comment_ID,comment_post_ID,comment_author,comment_author_email,comment_date,"
        "comment_date_gmt,comment_approved,rating",
        "{day},70,Al,{who},2024-03-0{day} 02:00:00,2024-03-0{day} 00:00:00,1,{stars}",
    ),
    "Yotpo": (
        "Review ID,Review Creation Date,Review Status,Review Score,Reviewer Email",
        "{day},2024-03-0{day},Published,{stars},{who}",
    ),
    "Yotpo, older": (
        "product_id,date,review_content,review_score,display_name,email",
        "70,2024-03-0{day},Fine,{stars},Al,{who}",
    ),
    "Etsy": ("reviewer,date_reviewed,star_rating,order_id", "{who},03/0{day}/2024,{stars},{day}"),
    "Trustpilot": (
        "Review Id,Review Created (UTC),Review Consumer User Id,Review Username,Review Stars",
        "a{day},2024-03-0{day} 00:00:00,{who},Al,{stars}",
    ),
    "Google Play": (
        "reviewId,userName,score,thumbsUpCount,at,repliedAt",
        "gp:{day},{who},{stars},2,2024-03-0{day} 00:00:00,2024-04-01 00:00:00",
    ),
}
WITH_SELLERS = {
    "Amazon 2014": ("reviewerID,asin,overall,reviewTime", '{who},s,{stars}.0,"03 {day}, 2024"'),
    "Amazon 2023": ("rating,asin,parent_asin,user_id,timestamp", "{stars},x,s,{who},{unix}000"),
    "Amazon customers": (
        "customer_id,review_id,product_id,product_parent,star_rating,total_votes,review_date",
        "{who},R{day},s,77,{stars},3,2024-03-0{day}",
    ),
    "Amazon food": (
        "Id,ProductId,UserId,HelpfulnessNumerator,Score,Time",
        "{day},s,{who},1,{stars},{unix}",
    ),
    "Yelp": ("review_id,user_id,business_id,stars,date", "r{day},{who},s,{stars},2024-03-0{day}"),
    "Steam": (
        "appid,recommendationid,author.steamid,timestamp_created,voted_up,votes_up",
        "s,{day},{who},{unix},{thumb},3",
    ),
    "Steam 2021": (
        "app_id,review_id,timestamp_created,recommended,author.steamid",
        "s,{day},{unix},{word},{who}",
    ),
}


@pytest.mark.parametrize("name", EXPORTS | WITH_SELLERS)
def test_an_export_needs_no_flag_but_the_seller(load, name):
    header, row = (EXPORTS | WITH_SELLERS)[name]
    rows = [
        row.format(who="p1", stars=5, thumb=1, word=True, day=4, unix=1709510400),
        row.format(who="p2", stars=1, thumb=0, word=False, day=5, unix=1709596800),
    ]
    content = "\n".join([header, *rows])
    for seller in ["s"] if name in EXPORTS else ["s", None]:
        reading = load(content, seller=seller)
        assert (reading.ratings, reading.warnings) == (PEOPLE, [])


def test_an_edit_in_the_next_months_play_console_report(tmp_path):
    header = (
        "Package Name,Device,Review Submit Date and Time,Review Last Update Date and Time,"
        "Star Rating,Review Link\n"
    )
    march = "app,a5,2024-03-01T10:00:00Z,2024-03-01T10:00:00Z,1,http://r/1\n"
    march += "app,a5,2024-03-02T10:00:00Z,2024-03-02T10:00:00Z,4,\n"
    april = "app,a5,2024-03-01T10:00:00Z,2024-04-09T10:00:00Z,5,http://r/1\n"
    files = [
        save(tmp_path, (header + rows).encode("utf-16"), str(len(rows))) for rows in (april, march)
    ]
    assert sorted(value for _, value in read(*files).standing) == [4, 5]


def test_etsys_rows_of_one_order_are_its_items(load):
    rows = [f"Mira,03/{day}/2024,{stars},7" for day, stars in ((14, 5), (14, 5), (20, 2))]
    reading = load("\n".join(["reviewer,date_reviewed,star_rating,order_id", *rows]), seller="me")
    assert (reading.standing, reading.fates) == ([("Mira", 4)], {"counted": 1, "combined": 2})


def test_trustpilot_csv(load):
    reading = load("Author,Rating,Date\nSam,,2024-05-01\nKim,4,2024-05-02\n", seller="me")
    assert reading.of("transaction", "buyer") == ["Sam", "Kim"]
    assert (reading.of("rating", "rater"), reading.rejections) == (["Kim"], [])


@pytest.mark.parametrize(("scale", "values"), [("-1..1", [1, 0, -1]), ("1..5", [5, 3, 1])])
def test_ebay(load, scale, values):
    rows = [f"b,s,{word},2024-05-01" for word in ("Positive", "neutral", "NEGATIVE")]
    content = "\n".join(["Buyer,Seller,Feedback,Date", *rows])
    assert load(content, scale=scale).of("rating", "value") == values


def test_research_set_with_half_stars_and_milliseconds(load):
    content = "userId,movieId,rating,timestamp\n7,7,0.5,1709373600123\n8,7,4.5,1609459200000\n"
    with pytest.raises(UsageError, match=r"--columns ratee=movieId .*--separate-ids"):
        load(content)
    options = {"columns": "rater=userId,ratee=movieId", "separate_ids": True}
    with pytest.raises(UsageError, match=r"--scale=0\.5\.\.5"):
        load(content, **options)
    assert load(content, scale="0.5..5", **options).ratings == [
        ("rater:7", "7", 0.5, "2024-03-02T10:00:00.123000Z"),
        ("rater:8", "7", 4.5, "2021-01-01T00:00:00Z"),
    ]


def test_research_set_with_the_item_first(load):
    reading = load("0001713353,A1X,5.0,1609459200\n", columns="ratee,rater,value,time")
    assert reading.ratings == [("A1X", "0001713353", 5, "2021-01-01T00:00:00Z")]


def test_research_set_padded_and_in_scientific_notation(load):
    content = (
        "  1.0000000e+000  1.2000000e+001  3.0000000e+000  4.0000000e+000  1.2988764e+009\n"
        "  2.2164000e+004  1.2000000e+001  3.0000000e+000  2.0000000e+000  1.2988764e+009\n"
    )
    with pytest.raises(UsageError, match="--columns rater,ratee,_,value,time"):
        load(content)
    assert load(content, columns="rater,ratee,_,value,time").ratings == [
        ("1", "12", 4, "2011-02-28T07:00:00Z"),
        ("22164", "12", 2, "2011-02-28T07:00:00Z"),
    ]


def test_spreadsheet(load):
    content = (
        "Bewertungen 2018;;;;\r\n;;;;\r\nKäufer;Händler;Note;Datum;Preis\r\n"
        "Jörg;Müller;4,5;31-Jul-18;1.234,50 €\r\n"
        "Änne;Müller;3;01-Aug-18;1.200 €\r\nSumme;;7,5;;\r\n"
    ).encode("cp1252")
    reading = load(content, columns="price=Preis")
    assert reading.ratings == [
        ("Jörg", "Müller", 4.5, "2018-07-31T00:00:00Z"),
        ("Änne", "Müller", 3, "2018-08-01T00:00:00Z"),
    ]
    assert (reading.of("transaction", "price"), reading.rejections) == ([1234.5, 1200], [])


@real_data
@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("bitcoin-otc.csv", {"columns": "rater,ratee,value,time", "scale": "-10..10"}, 35_592),
        (
            "ciaodvd-ratings.txt",
            {"columns": "rater,ratee,domain,review,value,time", "separate_ids": True},
            72_665,
        ),
        ("olist-sample.csv", {"columns": "trade_time=purchase_time"}, 4_015),
    ],
)
def test_public_data(name, options, count):
    reading = read(DATA / name, **options)
    assert (len(reading.ratings), reading.rejections, reading.warnings) == (count, [], [])
