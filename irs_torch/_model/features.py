"""What a problem or a call can ask of a method, which of those exclude each other, and the one check of both."""

from collections.abc import Collection, Mapping, Sequence


class Feature:
    """Each is the text by which an error names it."""

    EFFORT = "effort"
    ANTENNAS = "user_antennas above 1"
    MIN_POWER = "MinPower"
    ANY_OBJECTIVE = "an objective other than MaxMinSinr, such as WeightedSumRate"
    CONTINUOUS = "levels=None"
    START = "start"
    HISTORY = "history"
    AMPLIFIER = "amplifier"
    STATES = "states"
    SHARED = "shared_axis"
    LIMITS = "PerAntenna or PerStation"
    UPLINK = "Uplink"
    MEAN_POWER = "MeanPower"
    ERRORS = "error_variance"


APART = {
    Feature.HISTORY: (Feature.AMPLIFIER, Feature.MIN_POWER, Feature.ANTENNAS),
    Feature.AMPLIFIER: (Feature.MIN_POWER, Feature.ANTENNAS),
    Feature.SHARED: (Feature.AMPLIFIER, Feature.MIN_POWER),
    Feature.LIMITS: (Feature.AMPLIFIER, Feature.MIN_POWER, Feature.ANTENNAS),
    Feature.UPLINK: (Feature.AMPLIFIER, Feature.MIN_POWER, Feature.ANTENNAS, Feature.ERRORS),
    Feature.ERRORS: (Feature.AMPLIFIER, Feature.ANTENNAS),
}


def check_features(
    asked: Sequence[str], supported: Collection[str], label: str, alternatives: Mapping[str, Collection[str]]
) -> None:
    """`label` names the method, and `alternatives` says what the others support."""
    for feature in asked:
        if feature not in supported:
            able = ", ".join(name for name, own in alternatives.items() if feature in own)
            raise ValueError(f"{label} does not support {feature}. The methods that do: {able}")
    check_together(asked)


def check_together(asked: Sequence[str]) -> None:
    for first in asked:
        for second in APART.get(first, ()):
            if second in asked:
                raise ValueError(f"{first} is not supported together with {second}: leave out one of them")
