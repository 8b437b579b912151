"""Numbers on which the model and its compiled twin must agree."""

OK, NOT_FINITE, UNREACHABLE_USER, INFEASIBLE = range(4)  # the values of `Status`
LOADING = 1e-13  # keeps I + A invertible for linearly dependent users at any SNR
LEAST_SLACK = 1e-12  # keeps the coupling matrix diagonally dominant in spite of rounding
TINY = 1e-150
LARGEST_NEWTON_STEP = 1.5  # in log power
LEAST_POWER = 1e-12  # of a user whom the sum rate switches off
SWITCHED_OFF = 2 * LEAST_POWER  # below this, a power can fall no further
ENTRY_LEVEL = 1e-3  # of power or SINR. Such a user who should grow jumps to it, and need not crawl up from the least.
SUM_RATE_RESERVE = 0.4  # without it, a user who is weak at the random start is dropped for good
FIRST_UPDATES = 6  # of the uplink powers, before x moves
START_RADIUS = 0.3
COARSE = 16  # with more levels than this, moves are too small for annealing to do more than polish
NEGLIGIBLE_ENERGY = 1e-11  # of a row, which a reduction may drop. Rounding to single precision leaves about 1e-14.

# The sum rate's search over who is served.
MOST_SETS = 128  # that it tries from one start
PATIENCE = 12  # sets without a better rate, after which it stops
LEAVING_CANDIDATES = 8  # the served users who are missed least; only they may be exchanged
SET_UPDATES = 2  # of the powers, before a set is scored
KEY_BITS = 62  # a set is remembered by a bit for each user. Further users share bits, which bars a few more sets.
CLEAR_GAIN = 1 + 1e-9  # a ratio of rates that is no rounding error
