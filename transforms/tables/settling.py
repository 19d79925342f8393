"""What every entry does before a fit: chooses the features, says so, and warns of what looks wrong."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from transforms.core.checks import doubts
from transforms.core.errors import ParameterNames
from transforms.core.plan import Plan
from transforms.core.points import Array
from transforms.core.strategies import strategy_for
from transforms.tables import advice
from transforms.tables.features import Features, Skipping
from transforms.tables.memory import MemoryTable
from transforms.tables.points import rows_of
from transforms.tables.roles import Selection, choose, earlier_features
from transforms.tables.table import CellRules, Table

_LOG = logging.getLogger(__name__)
_LISTED = 30
#: About how many values are read to judge the spread of a whole table.
SPREAD_VALUES = 2_000_000
#: The keywords that say how to read a table. An entry that takes tables from memory offers few of them.
TABLE_KEYWORDS = frozenset(f.name for kind in (CellRules, Selection) for f in fields(kind)) - {"missing"}
NO_TABLE_KEYWORDS = ParameterNames(lacking=TABLE_KEYWORDS | {"missing"})


def warn_of_settings(plan: Plan, weighted: bool, words: ParameterNames) -> None:
    for warning in (*doubts(plan, weighted), *strategy_for(plan).doubts()):
        _LOG.warning("%s", words.reword(warning))


def say_what_is_used(chosen: Features) -> None:
    for title, names in (("Columns", chosen.names), ("Not used", chosen.left_out)):
        if names:
            rest = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
            _LOG.info("%s: %s%s", title, ", ".join(names[:_LISTED]), rest)


def advise(table: Table, chosen: Features, plan: Plan, more: Callable[[], Array], words: ParameterNames) -> Array:
    """Logs the warnings. Returns the values of the table's sample."""
    values = rows_of(table.sample, chosen).values
    for warning in advice.warnings(table, values, chosen, plan, more):
        _LOG.warning("%s", words.reword(warning))
    return values


def features_of(table: MemoryTable, plan: Plan, selection: Selection) -> Features:
    """Where a table's columns have no names, all are used."""
    everything = not (table.named or selection.columns)
    saved = earlier_features(plan, selection) if table.named else None
    if plan.init and saved is None and not selection.columns:
        table.require_order()
    selection = replace(selection, columns=tuple(table.leaves)) if everything else selection
    return choose([table], plan.resolved_metric, selection, saved, Skipping.in_fit(plan))


def settle(table: MemoryTable, plan: Plan, selection: Selection, words: ParameterNames) -> Features:
    """The features of a table in memory, with advice if its columns have names to give it by."""
    chosen = features_of(table, plan, selection)
    if not table.named:
        return chosen

    def more() -> Array:
        every = max(1, len(table.data) * chosen.width // SPREAD_VALUES)
        spread = table if every == 1 else MemoryTable(table.data.take(np.arange(0, len(table.data), every)))
        spread.locate = table.locate if every == 1 else lambda row: table.locate(row * every)
        return rows_of(spread.whole, chosen).values

    say_what_is_used(chosen)
    advise(table, chosen, plan, more, words)
    return chosen
