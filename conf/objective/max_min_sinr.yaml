name: max_min_sinr
weights: null  # one a user, for data with one number of users
