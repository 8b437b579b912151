"""How a log spells its patterns: as hexadecimal words, as strings of digits, or as lists of numbers."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ..._files import bits_for, codes_in

Fault = Callable[[Sequence[int] | np.ndarray, str], ValueError]  # the error for these patterns, and what ails the first
_SEPARATORS = re.compile(r"[\s,;_:|\[\](){}!#'\"]+")
_LIST = re.compile(r"(?:[-+]?(?:0|[1-9]\d*)(?:\.0*)?(?: |$))++")


def read_patterns(cells: Sequence[str], levels: int, elements: int | None, fault: Fault) -> tuple[np.ndarray, str]:
    """The codes, [T, N], and how they were spelled. All must be spelled alike."""
    rounded = [re.fullmatch(r"\d(?:[.,]\d+e\+?|e\+)\d+", cell.lower()) is not None for cell in cells]
    _check(rounded, fault, "was rounded to a number, as spreadsheets do. Use the log as it was recorded")
    texts = [_SEPARATORS.sub(" ", cell.lower().removeprefix("b'")).strip() for cell in cells]
    _check([not text for text in texts], fault, "holds no pattern")
    lists = [_LIST.fullmatch(text) is not None for text in texts]
    if all(lists) and any(" " in text for text in texts):
        _check_lengths([text.count(" ") + 1 for text in texts], fault, "codes")
        return np.stack([np.array(text.split(), np.float32) for text in texts]), "lists of codes"
    words = _joined(texts, fault)
    if all(re.fullmatch("0b[01]+", word) for word in words):
        return _binary(_padded([word[2:] for word in words], fault), levels, elements), "binary words"
    if all(re.fullmatch("[0-9]+", word) for word in words) and not any(text.startswith("0x") for text in texts):
        return _digits(_padded(words, fault), levels, elements, fault), "strings of digits"
    return codes_in(_padded(words, fault), levels, elements), "hexadecimal words"


def _check(wrong: Sequence[bool] | np.ndarray, fault: Fault, what: str) -> None:
    if len(rows := np.flatnonzero(wrong)):
        raise fault(rows, what)


def _joined(texts: list[str], fault: Fault) -> list[str]:
    """A word may come in groups of one length, such as bytes."""
    words, uneven = [], []
    for text in texts:
        groups = [group.removeprefix("0x") for group in text.split()]
        words.append("".join(groups))
        uneven.append(len(set(map(len, groups[1:]))) > 1 or len(groups[0]) > len(groups[-1]))
    unreadable = [not re.fullmatch("[0-9a-f]+", word) for word in words]
    _check(unreadable, fault, "is neither a hexadecimal word nor a string of digits")
    _check(uneven, fault, "has groups of digits that differ in length")
    return words


def _check_lengths(lengths: Sequence[int], fault: Fault, what: str) -> None:
    usual = int(np.bincount(lengths).argmax())
    if len(odd := np.flatnonzero(np.array(lengths) != usual)):
        raise fault(odd, f"has {lengths[odd[0]]} {what}, but most patterns have {usual}")


def _padded(words: list[str], fault: Fault) -> list[str]:
    """Python's hex() drops the zeros in front. But if any word has them, a short one was cut off."""
    lengths = np.array(list(map(len, words)))
    if any(word.startswith("0") and len(word) > 1 for word in words):
        _check_lengths(lengths.tolist(), fault, "digits")
    usual, longest = np.sort(lengths)[-1 - len(words) // 10], lengths.max()
    if longest > usual and (lengths == longest).sum() < len(words) / 20:  # two ran together
        raise fault(np.flatnonzero(lengths == longest), f"has {longest} digits, but most patterns have {usual}")
    return [word.zfill(longest) for word in words]


def _digits(words: list[str], levels: int, elements: int | None, fault: Fault) -> np.ndarray:
    digits = np.frombuffer("".join(words).encode(), np.uint8).reshape(len(words), -1) - ord("0")
    if len(rows := np.flatnonzero(digits.max(1).astype(int) >= levels)):
        raise fault(
            rows,
            f"has the digit {digits[rows[0]].max()}, but the codes of {levels} levels are 0 to {levels - 1}. "
            "If the patterns are hexadecimal, write 0x in front. If they are numbers in a codebook, add --codebook",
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
    return codes_in(hexadecimal, levels, elements or -(-len(words[0]) // bits_for(levels)))
