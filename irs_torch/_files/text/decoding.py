"""A file as text."""

import re
from pathlib import Path

from ..checks import ChannelFileError, check_file, check_size

MOST_TORN = 0.01  # of a file's lines. Any more are no accident, and are an error.
BYTES_PER_BYTE, BYTES_PER_LINE = 40, 500  # of memory, for a file of short cells or of words


def checked_text(path: Path, limit: float, other_formats: str) -> str:
    """Of a file in UTF-8. An error also names the `other_formats` that the caller takes."""
    check_file(path)
    memory = BYTES_PER_BYTE * path.stat().st_size
    check_size(str(path), memory, limit)
    refusal = (
        f"{path} is neither text in UTF-8 nor {other_formats}. Save text as UTF-8; in a spreadsheet, as 'CSV UTF-8'"
    )
    try:
        text = path.read_text("utf-8-sig").rstrip("\0\x1a")  # without what a logger or DOS leaves at the end
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ChannelFileError(f"{refusal}. Line {line} is the first in another encoding") from None
    check_size(str(path), memory + BYTES_PER_LINE * text.count("\n"), limit)
    text, runs = re.subn("[\0-\b]+", "\N{REPLACEMENT CHARACTER}", text)  # as a loss of power leaves in a log
    if runs > MOST_TORN * text.count("\n"):
        line = text.count("\n", 0, text.index("\N{REPLACEMENT CHARACTER}")) + 1
        raise ChannelFileError(f"{refusal}. Or it is damaged: line {line} is the first with a NUL or a control code")
    return text
