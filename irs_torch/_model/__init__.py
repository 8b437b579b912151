"""Channels, the surface, the objectives with their precoders, and `Solution`. Other packages use only these names."""

from .amplifier import Amplifier, amplified, amplified_noise, carried_noise, check_factored
from .arguments import Array, as_complex, as_integer, as_real, as_seed, as_size, as_tensor, as_watts
from .arguments import check_choice, check_last_axis, common_batch, common_device, dbm_to_watts, surely
from .arguments import as_points, as_watts_or_zero, inherits_method, is_traced
from .broadcasting import trusted_shapes, warn_of_alignment, warn_of_noise, warn_of_table
from .budgets import (
    BUDGETS,
    Budget,
    MeanPower,
    PerAntenna,
    PerStation,
    Uplink,
    allowance_of,
    budget_from,
)
from .budgets import check_budget, plain_budget, split_power, stations_of, usable_links
from .channel_errors import ErrorCovariance, ErrorVariance, as_error_covariance, is_finite
from .channels import FORMS, CascadedChannels, ChannelForm, Channels, assembled, frozen, only, precoded, squared
from .channels import as_link, as_noise, as_user_antennas, check_built_in, check_one_antenna, row_energy, summed_paths
from .channels import EstimatedChannels, for_each_row, check_channels, for_each_user, path_energy, phi_of
from .circle import ascend_on_circle
from .dual_uplink import DualUplink, gram_matrix, normalise
from .features import APART, Asked, Feature, UnsupportedError, by_keyword, check_features, check_together
from .arguments import LIMITS
from .immutable import Immutable, own_copy
from .linear_systems import solve_system
from .memory import check_memory
from .nest import axes_of, batch_shapes, filled, map_parts, parts_of, with_parts
from .objectives import (
    LEAST_TARGET,
    OBJECTIVES,
    MaxMinSinr,
    MinPower,
    Objective,
    PowerControl,
    WeightedSumRate,
    as_objective,
    as_streams,
    objective_from,
    parameter_shapes,
    plain_objective,
    plain_parameters,
    power_control,
)
from .operators import OPERATOR_TAGS, Batched, Call, applied, as_operator, batched_parts
from .polygon import Polygon, direction
from .precoding import Precoding
from .problem import Problem, Proposal, describe_bad_samples, map_problem, warn_of_bad_samples
from .proximal import project, prox
from .rounding import nearness, soft_round
from .solution import Solution, Status, crosstalk, downlink_sinr, has_precoder, uplink_sinr
from .solution import spent_power
from .station import Allocation, Ascent, BaseStation, Transmission, answer_in, meets_targets, price_count
from .station import station_features, with_duals
from .surface import ABSENT, Absent, as_states, states_at, warn_of_gain
from .surface import as_groups, as_indices, as_shared_axis, as_start, check_one_surface, check_table
from .threads import threads_allowed, threads_for
from .warn import warn_at_caller
from .water_filling import project_simplex
from .wiring import Wiring, agreed, agreed_start
