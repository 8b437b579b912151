"""Errors and warnings as one line each."""

import contextlib
import sys
import warnings
from collections.abc import Iterator


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """End with one line in place of a traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"irs-solve: {message}", file=sys.stderr)  # type: ignore[assignment]
            yield
    except (OSError, ValueError, TypeError, OverflowError, RuntimeError) as error:
        sys.exit(f"irs-solve: {error}")
    except MemoryError:
        sys.exit("irs-solve: there is not enough memory; split the batch")
    except KeyboardInterrupt:
        print("irs-solve: interrupted", file=sys.stderr)
        sys.exit(130)
