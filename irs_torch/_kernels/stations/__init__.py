"""The base station, in parts. `station.py` has what each must do, and `choice.py` puts them together."""
