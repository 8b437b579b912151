"""`irs-solve`, found as an installation finds it."""

from importlib.metadata import entry_points

main = entry_points(group="console_scripts")["irs-solve"].load()
