"""Refuse work that the machine's memory cannot hold, before the system would end the process for it."""

SURELY_FREE = 10**8  # bytes. Asking the system would cost a small call much of its time.


def check_memory(needed_bytes: float, what: str, cure: str) -> None:
    if needed_bytes < SURELY_FREE:
        return
    import psutil

    free = psutil.virtual_memory().available
    if needed_bytes > free:
        amounts = f"about {needed_bytes / 1e9:.3g} GB of memory, but only {free / 1e9:.3g} GB are free"
        raise ValueError(f"{what} would take {amounts}. {cure}")
