"""What the words of a header say about its column, in the languages whose months are read.

`roles.HEADERS` comes first. These are asked only about roles that it leaves open.
"""

import re
from functools import lru_cache

from repstream.files.base.roles import NOTE, bare, plain
from repstream.files.cells.dates import unaccented

_JOINTS = "s|n|en|de|da|do|del|della|dell|du|des|la|l|d|van|of"
_REVIEW = (
    "review|comment|feedback|rating|bewertung|rezension|avis|evaluation|resena|opinion|valoracion"
    "|comentario|avaliacao|recensione|valutazione|beoordeling|recensie"
)
_RATER = (
    "rater|buyer|reviewer|customer|consumer|author|user|client|ka[e]?ufer|kunde|(be)?nutzer|autor"
    "|verfasser|bewerter|rezensent|acheteur|utilisateur|auteur|comprador|cliente|usuario"
    "|utilizador|avaliador|acquirente|utente|autore|recensore|koper|klant|gebruiker|beoordelaar"
)
SELLER = (
    "ratee|seller|vendor|merchant|shop|store|verka[e]?ufer|ha[e]?ndler|anbieter|vendeur|boutique"
    "|magasin|vendedor|tienda|loja|venditore|negozio|verkoper|winkel"
)
STORE = re.compile("shop|store|boutique|tienda|loja|winkel")
_SUPPLIER = "supplier|provider|partner|sold by|maker|lieferant|fournisseur|proveedor|fornecedor"
_PLACES = (
    "restaurante?|ristorante|hotel|business|company|place|venue|airline|bank|brand|branch|host"
    "|listing|property|driver|provider|supplier|doctor|empresa|entreprise|unternehmen|firma"
    "|azienda|bedrijf|target|to|tutor|teacher|sitter|freelancer|contractor|landlord|sold by"
)
_PRODUCTS = "product[o]?|produ[ki]t|produto|prodotto|item|article|artikel"
_THINGS = f"{_PRODUCTS}|movie|film|book|app|game|course|recipe|drug|beer|package|asin|sku|isbn"
_VALUE = (
    "rat+ing|rate|star|score|overall|bewertung|sterne|note|etoile|evaluation|nota|puntuacion"
    "|valoracion|calificacion|estrella|avaliacao|classificacao|estrela|pontuacao|valutazione|voto"
    "|stelle|punteggio|beoordeling|sterren|cijfer|waardering"
)
_ASPECT = "(rating)?(aspect|criteri(on|a)|dimension|attribute|question)(name)?"
_OVERALL = "overall|gesamt|globale?|generale?|geral|complessiv[oa]|totaal"
_TIME = "date|time|timestamp|datetime|datum|zeit(punkt)?|fecha|data|tijd"
_MADE = (
    "created?|creation|published|posted|submitted|submit|submission|written|added|unix|utc|gmt|iso"
    "|at|on|and|erstell(t|ung)|publication|publicacion|creacion|criacao|publicacao|pubblicazione"
)
_ID = "id|uid|uuid|nr|no|number|nummer|numero|code|codigo|key"
_EMAIL = "e?mail(address)?"
_OTHER_TEXT = f"({_REVIEW})?(headline|details?|remarks?)|({_REVIEW})(title|summary|description)"
_OTHER_TEXT += "|opinion|resena|avis|rezension|recensione|recensie|pros|cons"
_NAME = "name|nome?|nombre|naam|nick(name)?|pseudo|login|handle"


def _made_of(core: str, others: str) -> re.Pattern[str]:
    beside = f"(?:{others}|{_JOINTS}){{0,4}}"
    return re.compile(f"{beside}(?:{core}){beside}")


def _naming(nouns: str, labels: str) -> re.Pattern[str]:
    """The noun at the header's end, or anywhere along with a word such as "id"."""
    noun, label = rf"\b(?:{nouns})s?", rf"(?:{labels})\b"
    return re.compile(rf"{noun}$|{noun} ?{label}|\b{label} (\w{{1,5}} )?{noun}\b")


# A header that is made of these words alone names the role.
_SURE = {
    "rater": _made_of(_RATER, f"{_REVIEW}|{_ID}|{_EMAIL}|{_NAME}|display|profile|user"),
    "ratee": _made_of(SELLER, f"{_ID}|{_NAME}"),
    "value": _made_of(_VALUE, f"{_VALUE}|{_OVERALL}|review|reviewer|user|customer|given|value"),
    "time": _made_of(f"{_TIME}|created|published|posted|submitted", f"{_TIME}|{_REVIEW}|{_MADE}"),
    "review": re.compile(
        f"({_REVIEW})({_JOINTS})?({_ID}|ref(erence)?)|(?!node)({_ID})({_JOINTS}){{0,2}}({_REVIEW})"
    ),
    "updated": _made_of(
        "updated?|modified|edited|changed|gea[e]?ndert|modification|actualizacion|atualizacao",
        f"{_TIME}|{_REVIEW}|last|at|on|utc|gmt|am",
    ),
    "product": re.compile(
        f"({_THINGS}|listing)s?({_NAME}|title|titel|sku|{_ID})?"
        f"|({_NAME}|{_ID})({_JOINTS})?({_PRODUCTS})|variant|{_ASPECT}"
    ),
    "parent": re.compile(
        f"({_PRODUCTS})?parent({_PRODUCTS})?({_ID}|asin|sku)?|({_PRODUCTS})group({_ID})"
    ),
    "items": re.compile("(order)?items"),
    "text": re.compile(
        f"({_REVIEW})?s?(text[eo]?|body|content|message)|(review|comment|kommentar|commentaire"
        f"|comentario|commento)s?|{_OTHER_TEXT}"
    ),
    "contact": re.compile(
        f"({_REVIEW})?({_RATER}|guest|billing)?{_EMAIL}"
        "|(reviewer|customer|buyer|consumer|user|display|profile)(display)?name|commentauthor"
    ),
}
# A header with these words may name it. Best first.
_LIKELY = {
    "rater": [
        _naming(
            f"{_RATER}|guest|member|profile|traveller|patient|student|passenger",
            f"{_ID}|{_EMAIL}|{_NAME}",
        ),
        re.compile(rf"^({_EMAIL}|(display |full |first |screen )?({_NAME})|from|source|by)$"),
    ],
    "ratee": [
        *(_naming(nouns, f"{_ID}|{_NAME}|title|slug") for nouns in (SELLER, _PLACES, _THINGS)),
        re.compile(rf"^({_NAME})$"),
    ],
    "value": [
        re.compile(rf"\b({_OVERALL})"),
        re.compile(rf"\b({_VALUE})s?\b"),
        re.compile(r"\b(recomm?[ae]nd\w*|voted up|liked|grade|points|marks?|satisfaction)\b"),
    ],
    "time": [
        re.compile(rf"\b({_REVIEW}|created?|published|posted).*({_TIME}|at)|^(at|ts|when)$"),
        re.compile(rf"({_TIME})s?\b|\b({_TIME})|\b(at|on|day)$"),
    ],
}
_REPLY = "repl(y|ied)|respon[sd]|answer|owner|antwort|reponse|respuesta|resposta"
_COUNTS = r"\b(count|num|total|avg|average|mean|helpful\w*|useful|likes|votes|thumbs)\b"
_NEVER = {
    "rater": re.compile(f"{_REPLY}|{_COUNTS}"),
    "ratee": re.compile(rf"{_REPLY}|{_COUNTS}|\b(is|has) |hidden|delet|remov"),
    "value": re.compile(rf"{_REPLY}|{_COUNTS}|sentiment|polarity|weighted|\b({_ID})\b"),
    "time": re.compile(
        f"{_REPLY}|scrap|crawl|extract|collect|export|birth|join|since$|played|releas|delet|remov"
    ),
}
_OF_SOMETHING_ELSE = re.compile(
    rf"\b({_ID}|{_REVIEW}|row|index|unnamed|order|booking|reserv\w*|title|text|url|link|country"
    r"|city|location|language|version|device|model|size|type|status|category)s?\b"
)


@lru_cache(maxsize=4096)
def _words(header: str) -> str:
    text = unaccented(NOTE.sub("", header))
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).lower()))


def words(header: str) -> str:
    """A header in small letters without accents, and with a space between its words."""
    return _words(header[:80])


def sure_places(role: str, header: list[str]) -> list[int]:
    """The columns whose header names the role, best first."""
    joined = (words(name).replace(" ", "") for name in header)
    found = [at for at, name in enumerate(joined) if _SURE[role].fullmatch(name)]
    return sorted(found, key=lambda at: _preference(role, words(header[at])))


def likely_places(role: str, header: list[str]) -> list[int]:
    """The columns whose header hints at the role, best first."""
    found = sure_places(role, header)
    for pattern in _LIKELY[role]:
        more = [at for at, name in enumerate(header) if pattern.search(words(name))]
        found += sorted(more, key=lambda at: _preference(role, words(header[at])))
    return [at for at in dict.fromkeys(found) if not _NEVER[role].search(words(header[at]))]


def says_nothing(header: str) -> bool:
    """Whether a header has none of the words that we know, so that only its cells can tell."""
    name = words(header)
    known = _OF_SOMETHING_ELSE.search(name) or any(likely_places(r, [header]) for r in _LIKELY)
    return bool(name) and not known and not any(each.search(name) for each in _NEVER.values())


def may_name(role: str, header: str) -> bool:
    """Whether a header leaves room for a party, if no other speaks for it."""
    name = words(header)
    if role == "rater":
        return bool(re.search(r"\b(display|nickname)$", name))
    others = f"^({_ID})$|{_REVIEW}|{_RATER}|row|order|booking|reserv|parent|session|categor"
    return bool(re.search(rf"\b({_ID})$", name)) and not re.search(others, name)


def lists_things(header: list[str]) -> bool:
    """Whether rows describe what is rated, as in one person's list of films or books."""
    about = r"^(imdb rating|release|isbn)|\b(year|genres?|directors?|publisher|runtime)$"
    return is_own_list(header) or any(re.search(about, words(name)) for name in header)


def is_own_list(header: list[str]) -> bool:
    own = r"(my|your) (rating|score)|date (read|watched)|read (status|count)|(book)?shel(f|ves)"
    return any(re.fullmatch(own, words(name)) for name in header)


def names_thing(header: str) -> bool:
    return bool(re.search(rf"\b({_THINGS})s?\b", words(header)))


def rivals(role: str, header: list[str], taken: str) -> list[int]:
    """Give the columns that have as good a claim to the role as the one with the header `taken`."""
    name = words(taken)
    if role == "ratee":  # a store may be only the storefront that the buyer used
        others = f"|{_SUPPLIER}" * bool(STORE.match(name))
        claim = _naming(SELLER + others, f"{_ID}|{_NAME}|company|business|display|title")
    elif role == "time" and not re.search(f"{_REVIEW}|rated", name):  # a join leaves date_y
        claim = re.compile(rf"^(({_TIME}|{_REVIEW}|{_MADE}|rated|reviewed|left|[sxy\d]) ?){{1,6}}$")
    elif role == "value":
        own = [re.sub(rf"(?i)^.*\.|^({SELLER}|service)", "", each[:80]) for each in header]
        return [] if is_overall(taken) else sure_places(role, own)
    else:  # an id beats a name, and a time with its zone beats a bare one
        mark = rf"id$|\b({_ID})\b" if role == "rater" else "utc|gmt"
        found = [] if re.search(f"{mark}|mail", name) else sure_places(role, header)
        return [at for at in found if re.search(mark, words(header[at]))]
    pairs = enumerate(map(words, header))
    return [at for at, each in pairs if claim.search(each) and not _NEVER[role].search(each)]


def is_overall(header: str) -> bool:
    return bool(re.search(_OVERALL, words(header)))


def is_aspect(header: str) -> bool:
    return bool(re.fullmatch(_ASPECT, words(header).replace(" ", "")))


def names_aspect(header: str, aspect: str) -> bool:
    beside = f"(?:(?:aspect|review|{_VALUE})s?)?"
    return bool(re.fullmatch(beside + re.escape(plain(aspect)) + beside, bare(header)))


def is_id(header: str) -> bool:
    return bool(re.search(rf"id$|\b({_ID})\b", words(header)))


def _preference(role: str, name: str) -> int:
    if role == "value":
        return not re.search(_OVERALL, name)
    if role == "time":
        return not re.search(_REVIEW, name)
    if role == "text" and re.fullmatch(_OTHER_TEXT, name.replace(" ", "")):
        return 3 + ("title" in name)
    # An id is surer than an address, and an address than a name.
    return 0 if is_id(name) else 1 if "mail" in name else 2
