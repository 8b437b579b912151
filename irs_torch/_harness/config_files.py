"""Say in one line what is wrong with a YAML file. Hydra gives a traceback, or takes a no-break space for a letter."""

import contextlib
import re
import sys
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import yaml
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigSource

COMMENTS_AND_QUOTED = re.compile(r"""(?:^|[ \t])#.*|"[^"]*"|'[^']*'""")
# As copied from a web page or a paper: any other space, one without a width, or a dash as the sign of a number.
LOOKALIKES = re.compile(r"[^\S \t]|[\u200b\u2060\ufeff]|(?<![^ \[,])[\u2212\u2013](?=\.?\d)")


@contextlib.contextmanager
def checked_config_files() -> Iterator[None]:
    """Hydra has no hook for the reading of a file."""
    sources: list[Any] = Plugins.instance().discover(ConfigSource)
    files = next(source for source in sources if source.scheme() == "file")
    load = files.load_config

    def checked_load(source: ConfigSource, config_path: str) -> Any:
        path = Path(source.path, config_path.removesuffix(".yaml") + ".yaml")
        try:
            if path.is_file():
                _check_text(path.read_text("utf-8"))
            return load(source, config_path)
        except UnicodeDecodeError:
            cause = "it is not in UTF-8. Save it so"
        except yaml.MarkedYAMLError as error:
            parts = (error.context_mark, error.context), (error.problem_mark, error.problem)
            cause = "; ".join(f"line {mark.line + 1}: {text}" for mark, text in parts if mark and text)
        except (yaml.YAMLError, ValueError) as error:
            cause = str(error).splitlines()[0]
        sys.exit(f"{path} cannot be read: {cause}")

    with mock.patch.object(files, "load_config", checked_load):
        yield


def _check_text(text: str) -> None:
    if "\0" in text:
        raise ValueError("it is not in UTF-8. Save it so")
    if re.match(r"\ufeff\s*#\s*@package", text):
        raise ValueError("a byte-order mark hides its line '# @package' from Hydra. Save it as UTF-8 without BOM")
    for number, line in enumerate(text.removeprefix("\ufeff").split("\n"), 1):
        if re.match(r" *\t\s*[^\s#]", line):
            raise ValueError(f"line {number} is indented with a tab, which YAML forbids. Use spaces")
        if found := LOOKALIKES.search(COMMENTS_AND_QUOTED.sub("", line)):
            name = unicodedata.name(found[0], "control character").lower()
            raise ValueError(
                f"line {number} has a {name} (U+{ord(found[0]):04X}). Type a plain space or hyphen in its place, or "
                "put a text that needs it in quotes"
            )
