"""The objectives, by the names of their twins in the model. `objective.py` says what one must do."""

from .max_min_sinr import MaxMinSinr
from .min_power import MinPower
from .objective import Objective
from .tone_rates import FilledToneRates, ToneRates
from .weighted_sum_rate import WeightedSumRate

OBJECTIVES: dict[str, type[Objective]] = {
    "max_min_sinr": MaxMinSinr,
    "weighted_sum_rate": WeightedSumRate,
    "min_power": MinPower,
    "tone_rates": ToneRates,
    "filled_tone_rates": FilledToneRates,
}
