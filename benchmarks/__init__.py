"""Speed, memory and quality, as ratios in one run: `make bench`."""
