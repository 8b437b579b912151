"""What a problem or a call can ask of a method, which of those exclude each other, and the one check of both."""

import enum
from collections.abc import Collection, Mapping


class Feature(enum.Enum):
    """Each value is the keyword that asks for it, if one keyword does."""

    EFFORT = "effort"
    ANTENNAS = "user_antennas"
    MIN_POWER = "MinPower"
    ANY_OBJECTIVE = "objective"  # other than max-min SINR
    CONTINUOUS = "levels=None"
    START = "start"
    HISTORY = "history"
    AMPLIFIER = "amplifier"
    STATES = "states"
    SHARED = "shared_axis"
    LIMITS = "PerStation"
    UPLINK = "Uplink"
    MEAN_POWER = "MeanPower"
    ERRORS = "error_variance"


Asked = dict[Feature, str]  # each in the words that the caller typed

APART = {
    Feature.HISTORY: (Feature.AMPLIFIER,),
    Feature.AMPLIFIER: (Feature.MIN_POWER, Feature.ANTENNAS),
    # For the least power it is unclear whether the entries' total or their largest power should count.
    Feature.SHARED: (Feature.AMPLIFIER, Feature.MIN_POWER),
    Feature.LIMITS: (Feature.AMPLIFIER, Feature.MIN_POWER),
    Feature.UPLINK: (Feature.AMPLIFIER, Feature.MIN_POWER, Feature.ERRORS),
    Feature.ERRORS: (Feature.AMPLIFIER,),
}


class UnsupportedError(ValueError):
    """Its `sentence` has a place for each of the `features`, so that a command can put its own flags there."""

    def __init__(self, sentence: str, features: Asked) -> None:
        super().__init__(sentence.format(*features.values()))
        self.sentence = sentence
        self.features = features

    def __reduce__(self) -> tuple[type, tuple[str, Asked]]:
        return type(self), (self.sentence, self.features)

    def reworded(self, words: Asked) -> "UnsupportedError":
        return UnsupportedError(self.sentence, {name: words.get(name, own) for name, own in self.features.items()})


def by_keyword(is_asked: Mapping[Feature, bool]) -> Asked:
    return {feature: feature.value for feature, asked in is_asked.items() if asked}


def check_features(
    asked: Asked, supported: Collection[Feature], label: str, alternatives: Mapping[str, Collection[Feature]]
) -> None:
    """`label` names the method, and `alternatives` says what the others support."""
    for feature, words in asked.items():
        if feature not in supported:
            able = ", ".join(name for name, own in alternatives.items() if feature in own)
            raise UnsupportedError(f"{label} does not support {{}}. The methods that do: {able}", {feature: words})
    check_together(asked)


def check_together(asked: Asked) -> None:
    for first, others in APART.items():
        for second in others:
            if first in asked and second in asked:
                sentence = "{} is not supported together with {}: leave out one of them"
                raise UnsupportedError(sentence, {first: asked[first], second: asked[second]})
