"""`irs-train`, for a job of a sweep that runs as its own command."""

from ..launch import train

if __name__ == "__main__":
    train()
