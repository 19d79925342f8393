"""Stored pickles know `MissingAware` by this module and name."""

from transforms.core.metrics.missing import MissingAware as WithGaps

__all__ = ["WithGaps"]
