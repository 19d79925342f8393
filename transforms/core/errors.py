"""The errors that a user can mend."""

import difflib
import re
from collections.abc import Iterable


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the cure."""


class BadPoint(InputError):
    """A metric refuses the point at `position` of a block. Whoever owns the block says where it came from."""

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(position, reason)
        self.position, self.reason = int(position), reason

    def __str__(self) -> str:
        return f"point {self.position}: {self.reason}"


def mistake(error: BaseException) -> str | None:
    """The message of an `InputError`, even one that a runner has turned into the text of a traceback."""
    found = [str(error)] if isinstance(error, InputError) else re.findall(r"InputError: (.*)", str(error))
    if not found:
        cause = error.__cause__ or error.__context__
        return mistake(cause) if cause else None
    return re.sub(r" \[while running '.*", "", found[0], flags=re.DOTALL)


def unknown(kind: str, name: object, known: Iterable[str], otherwise: str = "") -> InputError:
    """The error for a name that is not among `known`, with the closest one suggested."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:40]) + (f" and {len(names) - 40} more" if len(names) > 40 else "")
    return InputError(f"There is no {kind} {name!r}.{hint} Choose from: {listed}{otherwise}.")
