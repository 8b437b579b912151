"""The second stage: a search over the discrete levels."""
