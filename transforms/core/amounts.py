"""The weight that a z, as the user gave it, stands for."""

import functools
import math
from fractions import Fraction

from transforms.core.breaks import MOST
from transforms.core.errors import InputError

AUTO = "auto"


@functools.lru_cache(maxsize=256)
def _amount(text: str) -> Fraction:
    try:
        return Fraction(text.removesuffix("%").strip())
    except (ValueError, ZeroDivisionError):
        return Fraction(-1)


def outlier_weight(z: float | str, total_weight: float, whole: bool = True) -> float:
    """The weight that `z` stands for. A percentage is worked out in exact fractions, so 29% of 100 is 29.

    It is rounded down where all weights are `whole` numbers, and so count rows. "auto" stands for its most.
    """
    text = f"{MOST:.0%}" if z == AUTO else str(z).strip()
    amount = _amount(text)
    if not 0 <= amount < (100 if text.endswith("%") else 10**300):
        raise InputError(f"`z` must be a count such as 50, a percentage below 100 such as 1%, or auto, not {z!r}.")
    if not text.endswith("%"):
        return float(amount)
    share = amount / 100 * Fraction(total_weight)
    return float(math.floor(share) if whole else share)
