"""Which columns make a point, and the role of each. They are settled once, at the fit, and stored in the model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from transforms.core.errors import InputError
from transforms.core.metrics.base import Metric
from transforms.core.plan import Plan
from transforms.tables.columns import loose
from transforms.tables.table import Want

#: A column's part in a point. A `member` is a binary column that puts its name in a set; `letters` is a string
#: whose positions are compared; `sparse` is a vector that lists only the values that are not zero.
Role = Literal["number", "vector", "sparse", "category", "letters", "text", "set", "member"]
#: What the columns make together.
Form = Literal["vector", "sparse", "record", "text", "set", "index"]

WANTS: dict[Role, Want] = {
    "number": "number",
    "member": "number",
    "vector": "vector",
    "sparse": "vector",
    "category": "text",
    "letters": "text",
    "text": "text",
    "set": "list",
}
#: The roles that may stand together in each form, and those that must stand alone.
_TOGETHER = {"vector": {"number", "vector"}, "record": {"number", "vector", "category"}, "set": {"member"}}
_ALONE = {"record": "letters", "text": "text", "set": "set", "sparse": "sparse"}


@dataclass(frozen=True)
class Feature:
    name: str
    role: Role
    #: How many values of a point it gives.
    width: int = 1
    #: Whether the outputs show its number, of seconds since 1970, as a date.
    dated: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class Skipping:
    """Which rows are passed over, that would otherwise be errors."""

    #: Those that lack a value.
    incomplete: bool = False
    #: Those that are all zeros, and so have no direction.
    zeros: bool = False

    @classmethod
    def of(cls, missing: str, metric: Metric, scaled: bool) -> Skipping:
        """Scaling moves the origin, and then a row of zeros does have a direction."""
        return cls(missing == "skip", missing == "skip" and metric.name == "cosine" and not scaled)

    @classmethod
    def in_fit(cls, plan: Plan) -> Skipping:
        return cls.of(plan.missing, plan.resolved_metric, plan.scale != "none")


SKIP_NONE = Skipping()


@dataclass(frozen=True, kw_only=True)
class Features:
    features: tuple[Feature, ...]
    form: Form
    #: Whether each point is one Python object, as a user's own metric takes it.
    boxed: bool = False
    float32: bool = False
    #: Whether a row that lacks values is kept, as long as it has one.
    keeps_missing: bool = False
    skipping: Skipping = SKIP_NONE
    item_separator: str | None = None
    id_column: str | None = None
    #: Whether ids are written as text, because the files' types for them differ.
    id_as_text: bool = False
    weight_column: str | None = None
    left_out: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [feature.name for feature in self.features]

    @property
    def needed(self) -> list[str]:
        """Every column that is read."""
        return list(dict.fromkeys(filter(None, [self.id_column, self.weight_column]))) + self.names

    @property
    def width(self) -> int:
        return sum(feature.width for feature in self.features)

    def saved(self) -> dict[str, Any]:
        """The `input` entry of model.json."""
        columns = [{"name": each.name, "role": each.role, "width": each.width} for each in self.features]
        return {"columns": columns, "point": self.form, "item_separator": self.item_separator}

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Features | None:
        """None for a model that was fitted on bare points. Damage raises KeyError, TypeError or ValueError."""
        if saved == {}:
            return None
        features = tuple(Feature(each["name"], each["role"], each["width"]) for each in saved["columns"])
        form, separator, roles = saved["point"], saved.get("item_separator"), [each.role for each in features]
        for each in features:
            widths = range(1, 1 << 31 if each.role in ("vector", "letters") else 2)
            if not isinstance(each.name, str) or type(each.width) is not int or each.width not in widths:
                raise ValueError(f"the column {each.name!r} has a wrong name or width")
        together = bool(roles) and set(roles) <= _TOGETHER.get(form, set())
        if not (together or (form in _ALONE and roles == [_ALONE[form]]) or (form == "index" and not roles)):
            raise ValueError(f"its columns do not make a {form!r}")
        if len({each.name for each in features}) < len(features):
            raise ValueError("a column is repeated")
        if not (separator is None or (isinstance(separator, str) and separator)):
            raise ValueError("its item separator is not text")
        return cls(features=features, form=form, item_separator=separator)

    def as_sparse(self) -> Features:
        """Its one vector column, read as sparse rows."""
        return replace(self, features=(Feature(self.names[0], "sparse"),), form="sparse", float32=False)

    def renamed(self, names: Sequence[str]) -> Features:
        """For a table whose columns have other names, given in the model's order."""
        if not names or set(map(loose, names)) == set(map(loose, self.names)):
            return self
        if len(names) != len(self.features) or self.features[0].role == "member":
            raise InputError(
                f"The model takes the columns {', '.join(self.names)}. Leave out `columns`, or name as many."
            )
        return replace(self, features=tuple(replace(f, name=n) for f, n in zip(self.features, names, strict=True)))
