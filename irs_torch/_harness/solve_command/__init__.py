"""`irs-solve`. Torch is imported only after the arguments are parsed, so that --help answers at once."""

from collections.abc import Sequence

from .errors import plain_errors
from .flags import parse


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(argv)
    with plain_errors():
        from .run import run

        run(arguments)
