"""Speed, memory and quality, as ratios in one run: `make bench`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "examples"))  # some sections run them, and they import each other
