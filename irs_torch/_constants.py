"""Numbers on which the model and its compiled twin must agree."""

OK, NOT_FINITE, UNREACHABLE_USER, INFEASIBLE, UNSETTLED = range(5)  # the values of `Status`
LOADING = 1e-13  # keeps I + A invertible for linearly dependent users at any SNR
LEAST_SLACK = 1e-12  # keeps the coupling matrix diagonally dominant in spite of rounding
TINY = 1e-150
FINAL = 1e-6  # a tolerance below this is that of an answer
LARGEST_NEWTON_STEP = 1.5  # in log power
LEAST_POWER = 1e-12  # of a user whom the sum rate switches off
SWITCHED_OFF = 2 * LEAST_POWER  # below this, a power can fall no further
ENTRY_LEVEL = 1e-3  # of power or SINR. Such a user who should grow jumps to it, and need not crawl up from the least.
SUM_RATE_RESERVE = 0.4  # without it, a user who is weak at the random start is dropped for good
FIRST_UPDATES = 6  # of the uplink powers, before x moves
PROX_STEPS = 4  # of Newton's method along an edge, within a layer. Up to tau = 0.3, the error is below 1e-4.
START_RADIUS = 0.3
COARSE = 16  # with more levels than this, moves are too small for annealing to do more than polish
MOST_NULLED_STREAMS = 16  # The memory and the time of a round of nulling grow with their fourth power.
TONES = 128  # in a block, for a band of one user and one antenna
NEGLIGIBLE_ENERGY = 1e-11  # of a row, which a reduction may drop. Rounding to single precision leaves about 1e-14.

# The sum rate's search over who is served.
MOST_SETS = 128  # that it tries from one start
PATIENCE = 12  # sets without a better rate, after which it stops
LEAVING_CANDIDATES = 8  # the served users who are missed least; only they may be exchanged
SET_UPDATES = 2  # of the powers, before a set is scored
KEY_BITS = 62  # a set is remembered by a bit for each user. Further users share bits, which bars a few more sets.
CLEAR_GAIN = 1 + 1e-9  # a ratio of rates that is no rounding error

# The least power.
FIRST_FRACTION = 1e-60  # of the budget. From a high ceiling, where interference dominates, it would fall only slowly.
LARGEST_OVERSHOOT = 3.0  # in log power. Where interference dominates, the SINR hardly grows with the power.
MOST_SPURIOUS = 0.1  # of the gain from more power, that may be due to the uplink's loading
ROUNDING_SLOPE = 1e-8  # stands for that part under errors of the channel, which soon leave no gain from more power

# The combiners. A gap is the square root of the gain that their next step promises.
COMBINER_STEP = 0.7  # all streams step at once, and a whole step would leave two alike ones swinging
FIRST_GAP = 0.1
POWER_TOLERANCE = 0.3  # in gaps
COMBINER_STARTS = 4
SETTLING_STEPS = 6  # of every other start, before its streams are selected
SCATTER = 4.0  # of the random starts about the strongest directions
ROUGH_GAP = 0.02  # at which starts are compared
CLEAR_LEAD = 1e-4  # a gain that is not due to that roughness

# Several limits. A load is what is spent under a limit, over what that allows.
PRICE_PACE = 0.3  # in a joint step, a price is multiplied by its load to this power
FASTER, SLOWER = 1.5, 0.4  # the factors on that pace while prices settle, if a load stays on its side of 1 or not
FIRST_PACE = 0.5 / SLOWER  # so that the first leap has the pace 0.5, which is exact for one user
MOST_PRICE_ROUNDS = 400
PRICE_PATIENCE = 40  # rounds without a better value, after which only rounding or a cycle moves the prices
# The price of a limit that does not bind rests on a floor, since a lower one would amplify the errors of rounding.
FLOOR_LOSS = 1e-7  # of the SINR. Where interference dominates, a higher floor loses no more.
FLOOR_PER_GAIN = 1e-13  # times the SNR, at the least
HIGHEST_FLOOR = 0.1
SERVED_POWER = 1e-6  # of q, above which a user counts as served
SET_TOLERANCE = 1e-3  # at which sets of users are compared
SHARPNESS = 8.0  # under a smooth limit, a price grows as its load to about this power
BALANCING_PACE = 2 / SHARPNESS  # of the users' own powers in a joint step. Their weights follow so sharply.
STREAMS_SHARPNESS = 3.0  # the same where users have several streams, and the anchor moves
PRICE_ACCURACY = 0.02  # of the combiners between two moves of that limit's anchor, as a part of what the overload costs
ANCHOR_TOLERANCE = 1e-8  # of an answer. The prices inside could not settle finely enough for less.
ANCHOR_PATIENCE = 12  # such moves that do not halve that cost

# A mean power.
LEAST_FRACTION = 1e-12  # of the mean, for an entry that is switched off
ENTRY_RESERVE = 0.4  # of the mean and times the shrink, which the joint step keeps for each entry
MOST_FILLINGS = 60
