"""What the commands say on standard error."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from jaxcast.cache import folder_in_use

# The library's messages name Python arguments.
_IN_FLAGS = {
    r"freq= \(--freq\)": "--freq",
    r"\b(id|time|target)_col=": r"--\1-col",
    r" as X_df\.": " with --future FILE.",
    r"another alias": "another --alias",
    r"^transform must": "--transform must",
    r"a period of 2 or more": "a --period of 2 or more",
    r"with the period\.": "with --period.",
    r"unit roots as d or D": "unit roots as differences in --order or --seasonal-order",
    r"^exclude\b": "--exclude",
    r"^holidays need": "--holidays needs",
    r"leave holidays out": "leave --holidays out",
    r"\[\('2020-03', '2021-06'\)\]": "2020-03:2021-06",
    r"\[\(30, 41\)\]": "30:41",
    # These count the rows of a table in memory, not the lines of the file.
    r" \(row \d+\)|: rows \d+ and \d+(?=\.)": "",
}


def in_flags(message: str) -> str:
    for pattern, replacement in _IN_FLAGS.items():
        message = re.sub(pattern, replacement, message)
    return message


def about_saved_model(message: str) -> str:
    """A saved model names its own regressors, so its commands have no flag for them."""
    return message.replace(" for --regressors", ", a regressor of the model")


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class Voice:
    """Notes, which --quiet hides, and warnings, which it does not. Nothing is said twice."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.about_input: list[str] = []  # for the report, which --quiet does not shorten
        self._said: set[str] = set()

    def detail(self, text: str) -> None:
        """A note on how the input was read."""
        self.record(text)
        self.note(f"  {text}")

    def record(self, text: str) -> None:
        if text not in self.about_input:
            self.about_input.append(text)

    def note(self, text: str) -> None:
        if not self.quiet:
            self.warn(text)

    def warn(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            say(in_flags(text))


class _Relay(logging.Handler):
    def __init__(self, voice: Voice) -> None:
        super().__init__()
        self._voice = voice

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            self._voice.warn(text)
        elif text.startswith("Compiling"):
            later = "It is cached for next time." if folder_in_use() else "No cache is in use."
            self._voice.note(f"Compiling for this kind of model. {later}")


@contextmanager
def speaking(quiet: bool) -> Iterator[Voice]:
    """A voice that also passes on what the engine logs."""
    voice = Voice(quiet)
    logger = logging.getLogger("jaxcast")
    relay = _Relay(voice)
    level = logger.level
    logger.addHandler(relay)
    logger.setLevel(logging.INFO)
    try:
        yield voice
    finally:
        logger.removeHandler(relay)
        logger.setLevel(level)


def aligned(rows: list[list[str]]) -> str:
    """A plain table: the first column to the left, the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "   ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows
    )
