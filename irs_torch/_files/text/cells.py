"""What one cell of a table says: a number, a unit, or nothing."""

import fnmatch
import math
import re

HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
_SPELLINGS = {
    "dBm": "dbm",
    "dBW": "dbw",
    "dBV": "db[muµμ]?v",
    "dB": "db(?:fs)?",
    "linear": "lin(?:ear)?",
    "deg": "deg(?:rees?)?|grad|[°º˚]",
    "rad": "rad(?:ians?)?",
    "W": "w|watts?",
    "mW": "mw",
    "uW": "[uµμ]w",
    "nW": "nw",
    "pW": "pw",
    "fW": "fw",
    "mV": "mv",
    "uV": "[uµμ]v",
    "%": "%",
} | {name: name.lower() for name in HERTZ}
ANY_UNIT = "|".join(_SPELLINGS.values())
_IN_HEADER = {unit: re.compile(rf"(?<![a-zµμ])(?:{spelling})(?![a-zµμ])") for unit, spelling in _SPELLINGS.items()}
_UNIT_BEHIND = re.compile(rf"\s*[\[(][^\[(]*[\])]$|(?: in |[ _/,]+)(?:{ANY_UNIT})$", re.IGNORECASE)
_NUMBER = re.compile(rf"([-+]?(?:\d[\d.,']*|[.,]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?)({ANY_UNIT})?")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,'])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_HEX = re.compile(r"!?(?:0x)?[0-9a-f]{4,}|[!#]?0x[0-9a-f]+", re.IGNORECASE)
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "none", "null", "-", "--", "---", "?"}
_MISSING |= {"#div/0!", "#num!", "#value!"}  # a spreadsheet's logarithm of nothing


def cleaned(cell: str) -> str:
    """Without the spaces, signs and quotes that only a word processor or a spreadsheet would add."""
    if not cell.isascii():
        cell = re.sub("[\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}]", "-", re.sub("[\ufeff\u200b]", "", cell))
    cell = cell.strip()
    return re.sub(r"""^=?"(.*)"$|^'(.*?)'?$""", r"\1\2", cell).strip() if cell[:1] in "=\"'" else cell


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def split_unit(cell: str) -> tuple[float, str] | None:
    """The number in a cell and its unit, or "". `None` if it is no number. One comma or point is the decimal mark."""
    if is_missing(cell):
        return math.nan, ""
    if not (match := _NUMBER.fullmatch(re.sub(r"(?<=\d)\s(?=\d{3}(?!\d))|\s+(?=\D)", "", cell.lower()))):
        return None
    digits = match[1]
    if (sum(map(digits.count, ".,")) > 1 or "'" in digits) and (grouped := _GROUPED.fullmatch(digits)):
        digits = digits.replace(grouped[1], "")
    try:
        return float(digits.replace(",", ".")), unit_in(match[2]) if match[2] else ""
    except ValueError:
        return None


def unit_in(header: str) -> str:
    """The unit that a column's name states, or "". A frequency in it counts only if there is no other."""
    text = re.sub(r"(?<=[a-z])(?=dB|Deg|Rad|Lin|[kMGT]?Hz)(?<![kMGT])|(?=[°º˚])", " ", header).lower()
    found = [unit for unit, pattern in _IN_HEADER.items() if pattern.search(text)]
    found = [unit for unit in found if unit not in HERTZ] or found
    return " or ".join(found)


def bare_name(header: str) -> str:
    """Without its unit."""
    return _UNIT_BEHIND.sub("", header)


def is_named(header: str, name: str) -> bool:
    """In any letter case, with or without its unit. A * in the name stands for anything."""
    header, name = (" ".join(text.lower().split()) for text in (header, name))
    pattern = name.replace("[", "[[]").replace("?", "[?]")
    return any(fnmatch.fnmatchcase(text, pattern) for text in (header, bare_name(header)) if text)


def is_only_unit(cell: str) -> bool:
    return re.fullmatch(rf"[\[(]?\s*(?:in\s+)?(?:{ANY_UNIT}|v|db\w+)\s*[\])]?", cell.lower()) is not None


def is_number(cell: str) -> bool:
    return not is_missing(cell) and split_unit(cell) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or _HEX.fullmatch(cell) is not None


def is_entry(cell: str) -> bool:
    return is_value(cell) or is_missing(cell)
