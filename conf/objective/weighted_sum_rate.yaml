name: weighted_sum_rate
weights: null  # one a user, for data with one number of users
