"""The exports that are recognised by their headers. To add one, add an entry.

An entry only fills in roles that the usual headers and `--columns` leave open.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from repstream.files.base.roles import bare


@dataclass(frozen=True)
class Export:
    """Headers are written as `roles.bare` gives them, with spaces between them."""

    name: str = ""
    marks: str = ""  # it must have all of these
    roles: str = ""  # as in "rater=best|next time=date"
    date_order: str | None = None  # where its dates do not settle that
    guest: str = ""  # the rater id of everyone who has no account
    thumbs: bool = False  # 1 and 0 are for and against
    itemized: bool = False  # a row for each item of an order, and no column that names the item

    def columns(self, header: Sequence[str]) -> dict[str, int]:
        names = [bare(name) for name in header]
        pairs = (each.split("=") for each in self.roles.split())
        found = {role: [n for n in known.split("|") if n in names] for role, known in pairs}
        return {role: names.index(known[0]) for role, known in found.items() if known}


_STEAM = (
    "rater=authorsteamid|steamid ratee=appid|appname value=votedup|recommended "
    "time=timestampcreated review=recommendationid updated=timestampupdated"
)
EXPORTS = (
    Export(
        "WooCommerce",
        "commentauthor rating",
        "rater=commentauthoremail|commentauthor time=commentdategmt|commentdate review=commentid "
        "product=commentpostid|productsku",
        guest="0",
    ),
    Export("Judge.me", "reviewdate reviewername producthandle rating", "product=producthandle"),
    Export("Yotpo", "reviewscore reviewcreationdate"),
    Export("Yotpo", "reviewscore reviewcontent displayname", "rater=email|displayname"),
    Export("Etsy", "reviewer datereviewed starrating orderid", date_order="mdy", itemized=True),
    Export(
        "Trustpilot",
        "reviewstars reviewcreated",
        "rater=reviewconsumeruserid|reviewuseremail|reviewusername ratee=domainurl|businessunitid",
    ),
    Export("Trustpilot", "consumerid datespublisheddate", "updated=datesupdateddate"),
    Export(
        "Google Play Console",
        "packagename starrating",
        "ratee=packagename time=reviewsubmitdateandtime|reviewsubmitmillissinceepoch "
        "review=reviewlink updated=reviewlastupdatedateandtime|reviewlastupdatemillissinceepoch",
    ),
    Export("Google Play", "reviewid username score at", "time=at ratee=appid|package"),
    Export(
        "Amazon reviews, 2014 and 2018",
        "reviewerid asin overall",
        "ratee=asin time=unixreviewtime",
        date_order="mdy",
    ),
    Export("Amazon reviews, 2023", "parentasin userid rating", "ratee=parentasin"),
    Export("Amazon customer reviews", "customerid productparent starrating", "ratee=productid"),
    Export("Amazon fine food reviews", "helpfulnessnumerator score", "ratee=productid"),
    Export("Yelp", "businessid userid stars", "ratee=businessid"),
    Export("Steam", "votedup timestampcreated", _STEAM, thumbs=True),
    Export("Steam", "recommended timestampcreated authorsteamid", _STEAM, thumbs=True),
)


def recognise(header: Sequence[str]) -> Export:
    """The export with these headers, or else one that has no name and says nothing."""
    names = set(map(bare, header))
    return next((each for each in EXPORTS if names.issuperset(each.marks.split())), Export())
