"""How a log spells its patterns: as hexadecimal words, as strings of digits, or as lists of numbers."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ..words import bits_for, from_words

Place = Callable[[int], str]  # names the cell of a pattern in a message


def read_patterns(cells: Sequence[str], levels: int, elements: int | None, place: Place) -> tuple[np.ndarray, str]:
    """The indices, [T, N], and how they were spelled. All must be spelled alike."""
    parts = [re.findall(r"[^\s,;_:|\[\](){}!'\"]+", re.sub("^b'", "", cell).lower()) for cell in cells]
    for row, cell in enumerate(cells):
        if re.fullmatch(r"\d(?:[.,]\d+e\+?|e\+)\d+", cell.lower()):
            raise ValueError(
                f"{place(row)} was rounded to a number, as spreadsheets do. Use the log as it was recorded"
            )
        if not parts[row]:
            raise ValueError(f"{place(row)} holds no pattern")
    if any(len(own) > 1 for own in parts) and all(
        re.fullmatch(r"-?(0|[1-9]\d*)(\.0*)?", part) for own in parts for part in own
    ):
        _check_lengths(parts, place, "codes")
        return np.array(parts, float).astype(np.int64), "lists of codes"
    words = [_joined(own, row, place) for row, own in enumerate(parts)]
    if all(re.fullmatch("0b[01]+", word) for word in words):
        return _binary(_padded([word[2:] for word in words], place), levels, elements), "binary words"
    if all(re.fullmatch("[0-9]+", word) for word in words) and not any(own[0].startswith("0x") for own in parts):
        return _digits(_padded(words, place), levels, elements, place), "strings of digits"
    return from_words(_padded(words, place), levels=levels, elements=elements).numpy(), "hexadecimal words"


def _joined(parts: list[str], row: int, place: Place) -> str:
    """A word may come in groups of one length, such as bytes."""
    digits = [part.removeprefix("0x") for part in parts]
    if not re.fullmatch("[0-9a-f]+", "".join(digits)):
        raise ValueError(f"{place(row)} is neither a hexadecimal word nor a string of digits")
    if len(set(map(len, digits[1:]))) > 1 or len(digits[0]) > len(digits[-1]):
        raise ValueError(f"{place(row)} has groups of digits that differ in length")
    return "".join(digits)


def _check_lengths(patterns: Sequence[Sequence[str]], place: Place, what: str) -> None:
    lengths = np.array([len(pattern) for pattern in patterns])
    usual = int(np.bincount(lengths).argmax())
    if len(odd := np.flatnonzero(lengths != usual)):
        raise ValueError(f"{place(odd[0])} has {lengths[odd[0]]} {what}, but most patterns have {usual}")


def _padded(words: list[str], place: Place) -> list[str]:
    """Python's hex() drops the zeros in front. But if any word has them, a short one was cut off."""
    if any(word.startswith("0") and len(word) > 1 for word in words):
        _check_lengths(words, place, "digits")
    lengths = sorted(map(len, words))
    if (
        lengths[-1] > lengths[-1 - len(words) // 10] and lengths.count(lengths[-1]) < len(words) / 20
    ):  # two ran together
        _check_lengths(words, place, "digits")
    return [word.zfill(lengths[-1]) for word in words]


def _as_digits(words: list[str]) -> np.ndarray:
    return np.frombuffer("".join(words).encode(), np.uint8).reshape(len(words), -1).astype(np.int64) - ord("0")


def _digits(words: list[str], levels: int, elements: int | None, place: Place) -> np.ndarray:
    digits = _as_digits(words)
    if digits.max() >= levels:
        raise ValueError(
            f"{place(int(digits.max(1).argmax()))} has the digit {digits.max()}, but the codes of {levels} levels "
            f"are 0 to {levels - 1}. If the patterns are hexadecimal, write 0x in front"
        )
    if levels > 2 and digits.max() < 2:
        if elements != digits.shape[1] and elements != digits.shape[1] / bits_for(levels):
            raise ValueError(
                f"the patterns have only the digits 0 and 1, which for {levels} levels may be codes or bits. "
                "Say how many elements there are, with --grid"
            )
        return digits if elements == digits.shape[1] else _binary(words, levels, elements)
    return digits


def _binary(words: list[str], levels: int, elements: int | None) -> np.ndarray:
    hexadecimal = [f"{int(word, 2):x}" for word in words]
    return from_words(hexadecimal, levels=levels, elements=elements or -(-len(words[0]) // bits_for(levels))).numpy()
