"""Numbers as spreadsheets write them: with either decimal mark, thousands marks and currency."""

import re

_DECORATION = re.compile(r"^'|[$€£¥₹]|\b(?:USD|EUR|GBP|CHF)\b")
_GROUPING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(
        rf"\+?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(E[+-]?\d{{1,3}})?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_WHOLE = re.compile(r"'?\+?(\d{1,9}([.,]\d{1,20})?(E\+?\d\d?)?)", re.IGNORECASE)


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a number of at least 0.

    "1.5" and "1,5" have one reading, and "1,500" has two.
    """
    if len(cell) > 60:
        return {}
    text = _GROUPING.sub("", _DECORATION.sub("", cell)).strip()
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


def small_whole(cell: str) -> int | None:
    """For a number of agents. No team has a thousand, so 2.000 is 2."""
    number = float(found[1].replace(",", ".")) if (found := _WHOLE.fullmatch(cell)) else 0.5
    return int(number) if number.is_integer() and number < 10**9 else None
