"""Where the methods come from."""

DELLAROCAS = "Dellarocas, Building Trust Online"
HIPER = "Leszczynski and Zakrzewicz, HIPER, 2015"
BALLOT_STUFFING = "Bhattacharjee and Goel, Avoiding Ballot Stuffing, 2005"
ZACHARIA = "Zacharia, Collaborative Reputation Mechanisms, 1999"
OURS = "repstream"


def surveyed(authors: str) -> str:
    """For a method known from a survey of defences against unfair ratings, not at first hand."""
    return f"{authors}, as surveyed"
