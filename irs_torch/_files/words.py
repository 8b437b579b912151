"""A setting of the surface as the word that its controller takes."""

import re
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._model import Array, Polygon, as_indices, as_integer, as_size


def bits_for(levels: int) -> int:
    return (levels - 1).bit_length()


def is_word(text: str) -> bool:
    """Whether it is hexadecimal, and surely not a decimal number."""
    return re.fullmatch(r"[!#]?0x[\da-f]+|(?!\d+(e\d+)?$)[\da-f]{4,}", text.lower()) is not None


def to_words(indices: Array, *, levels: int) -> list[str]:
    """Settings of the surface as hexadecimal words, as a board's controller takes them.

    Each element takes the fewest bits that hold K codes, and the first element the highest. Where those do not fill
    the first digit, it is padded with zeros in front.

    Args:
        indices: From 0 to K - 1, [N] or [T, N].
        levels: K, the number of states.

    Returns:
        A list with a word for each setting.

    Example:
        >>> import irs_torch as irs
        >>> irs.to_words([0, 1, 2, 3], levels=4)
        ['0x1b']
    """
    codes = as_indices(indices, "indices", 0, Polygon(as_integer(levels, "levels", 2))).numpy()
    if codes.ndim not in (1, 2) or not codes.shape[-1]:
        raise ValueError(f"indices must have shape [N] or [T, N], got {list(codes.shape)}")
    width, words = codes.shape[-1] * bits_for(levels), []
    for setting in np.atleast_2d(codes):
        bits = (setting[:, None] >> np.arange(bits_for(levels))[::-1] & 1).ravel()
        words.append("0x" + np.packbits(np.pad(bits, (-width % 8, 0))).tobytes().hex()[-((width + 3) // 4) :])
    return words


def from_words(words: str | Sequence[str], *, levels: int, elements: int | None = None) -> Tensor:
    """The indices in hexadecimal words: the inverse of `to_words`.

    Args:
        words: One word, or T of them. "0x" is optional, and may follow the "!" or "#" of a board's protocol.
        levels: K, the number of states.
        elements: N, by default as many as the longest word holds. The first few may then be padding.

    Returns:
        Indices from 0 to K - 1, [N] or [T, N].

    Example:
        >>> import irs_torch as irs
        >>> irs.from_words("0x1b", levels=4)
        tensor([0, 1, 2, 3])
    """
    codes = codes_in([words] if isinstance(words, str) else words, levels, elements).astype(np.int64)
    return torch.from_numpy(codes[0] if isinstance(words, str) else codes)


def codes_in(words: Sequence[str], levels: int, elements: int | None) -> np.ndarray:
    """[T, N] in int16, since a long log has many."""
    digits = [re.sub("^[!#]?0x", "", word.strip().lower()) for word in words]
    if wrong := [word for word in digits if not re.fullmatch("[0-9a-f]+", word)]:
        raise ValueError(f"words must be hexadecimal, got {wrong[0][:80]!r}")
    each, longest = bits_for(len(Polygon(as_integer(levels, "levels", 2)).vertices)), max(map(len, digits), default=0)
    width = each * as_size(4 * longest // each if elements is None else elements, "elements")
    size = max((longest + 1) // 2, (width + 7) // 8)  # bytes
    packed = np.frombuffer(bytes.fromhex("".join(word.zfill(2 * size) for word in digits)), np.uint8)
    bits = np.unpackbits(packed.reshape(len(digits), size), 1)
    if bits[:, :-width].any():
        raise ValueError(f"a word has more than the {width} bits of {width // each} elements with {levels} levels")
    codes = np.zeros((len(digits), width // each), np.int16)
    for bit in range(each):
        codes <<= 1
        codes |= bits[:, bit - width :: each]
    if codes.max(initial=0) >= levels:
        raise ValueError(f"a word holds the code {codes.max()}, but {levels} levels end at {levels - 1}")
    return codes
