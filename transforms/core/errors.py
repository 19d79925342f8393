"""Errors that a user can mend, and the parameter names that their messages use."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause, and what to do.

    Example:
        >>> Plan(k=0)
        Traceback (most recent call last):
        transforms.core.errors.InputError: `k` must be a whole number from 1 to 100,000, not 0.
    """


class BadPoint(InputError):
    """A metric refuses the point at `position` of a block. Whoever owns the block says where it came from."""

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(position, reason)
        self.position, self.reason = int(position), reason

    def __str__(self) -> str:
        return f"point {self.position}: {self.reason}"


def user_error(error: BaseException) -> str | None:
    """The message of an `InputError`, even one that a runner has turned into the text of a traceback."""
    found = [str(error)] if isinstance(error, InputError) else re.findall(r"InputError: (.*)", str(error))
    if not found:
        cause = error.__cause__ or error.__context__
        return user_error(cause) if cause else None
    return re.sub(r" \[while running '.*", "", found[0], flags=re.DOTALL)


def first_few(names: Sequence[str], most: int) -> str:
    """As in "a, b and 3 more"."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def unknown(kind: str, name: object, known: Iterable[str], otherwise: str = "") -> InputError:
    """The error for a name that is not among `known`, with the closest one suggested."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:40]) + (f" and {len(names) - 40} more" if len(names) > 40 else "")
    return InputError(f"There is no {kind} {name!r}.{hint} Choose from: {listed}{otherwise}.")


_KEYWORD = re.compile(r"`(\w+)(?:=([^`]+))?`")


@dataclass(frozen=True)
class ParameterNames:
    """What a caller knows the settings as.

    The library's messages put a keyword in backticks, as in `k` or `scale="robust"`, and keep each hint that needs one
    in a sentence of its own. An entry whose keywords differ rewords them.
    """

    renamed: Mapping[str, str] = field(default_factory=dict)
    #: Keywords, or keywords with a value, that the caller does not have. A hint that needs one is left out.
    lacking: frozenset[str] = frozenset()

    def spell(self, name: str, value: str | None) -> str:
        name = self.renamed.get(name, name)
        return f"`{name}`" if value is None else f"`{name}={value}`"

    def reword(self, message: str) -> str:
        first, *rest = re.split(r"(?<=[.?]) (?=[A-Z`])", message)
        kept = [each for each in rest if not any(map(self._lacks, _KEYWORD.findall(each)))]
        return _KEYWORD.sub(lambda found: self.spell(found[1], found[2]), " ".join([first, *kept]))

    def _lacks(self, keyword: tuple[str, str]) -> bool:
        return keyword[0] in self.lacking or "=".join(keyword) in self.lacking

    @contextmanager
    def in_errors(self) -> Iterator[None]:
        """Rewords any `InputError` that is raised within."""
        try:
            yield
        except InputError as error:
            raise InputError(self.reword(str(error))).with_traceback(error.__traceback__) from error.__cause__
