"""The base stations of all budgets but the plain one. `choice.py` picks among them."""
