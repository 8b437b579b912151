"""The two steps of the method, their schedules, and the layer that unrolls them."""
