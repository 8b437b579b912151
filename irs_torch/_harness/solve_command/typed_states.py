"""The states of `irs-solve --states`, as they are typed from a network analyser."""

import cmath
import math
import re

EXAMPLE = "-2.37dB@-82,-2.7dB@27.4"


def typed_states(text: str) -> list[complex] | None:
    """Each is MAGNITUDE@DEGREES, linear or in dB, or a complex number. `None` if the text is a variable's name."""
    words = [re.sub(r"\s", "", word).lower() for word in text.replace("\N{MINUS SIGN}", "-").split(",")]
    if "@" not in text and not re.match(r"[-+.\d]", words[0] * (len(words) > 1)):
        return None
    return [_state(word) for word in words]


def _state(word: str) -> complex:
    magnitude, polar, angle = word.partition("@")
    try:
        if not polar:
            return complex(re.sub("i$", "j", word))
        amplitude = 10 ** (float(magnitude[:-2]) / 20) if magnitude.endswith("db") else float(magnitude)
        state = cmath.rect(amplitude, math.radians(float(re.sub("(deg|°)$", "", angle))))
    except (ValueError, OverflowError):
        raise ValueError(f"--states cannot read {word!r}. Give magnitudes and degrees, as in {EXAMPLE}") from None
    if amplitude < 0:
        raise ValueError(
            f"--states has the negative magnitude {magnitude}. If it is in dB, write {magnitude}dB@{angle}"
        )
    return state
