"""--keep_columns: the input's columns that the assignments carry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from transforms.core.errors import InputError
from transforms.core.partitions.rows import Rows
from transforms.files.base import TableFile
from transforms.files.source import FileRows
from transforms.tables.carrying import carried
from transforms.tables.columns import Column
from transforms.tables.features import Features
from transforms.tables.roles import all_columns


@dataclass(frozen=True)
class Kept:
    columns: tuple[Column, ...]
    #: Settled before the launch, so that every shard has the same.
    schema: pa.Schema

    @classmethod
    def of(cls, names: Sequence[str], files: Sequence[TableFile], chosen: Features) -> Kept:
        if chosen.form == "index":
            raise InputError("A precomputed matrix has no columns to keep. Leave out --keep_columns.")
        known = all_columns(files)
        everything = tuple(names) == ("all",)
        wanted = known.outermost() if everything else [known.require(name, files[0].name) for name in names]
        columns = tuple(column for column in dict.fromkeys(wanted) if column.name != chosen.id_column)
        unlike = {file.columns: file for file in files}.values()
        try:
            schemas = [carried(replace(file.sample, stop=1), columns).schema for file in unlike]
            return cls(columns, pa.unify_schemas(schemas, promote_options="permissive"))
        except (pa.ArrowException, TypeError) as error:
            raise _unlike(error) from error

    def read(self, source: FileRows, rows: Rows) -> pa.Table:
        try:
            return source.carried(rows, self.columns).cast(self.schema) if self.columns else pa.table({})
        except pa.ArrowException as error:
            raise _unlike(error) from error


def _unlike(error: Exception) -> InputError:
    return InputError(f"A column in --keep_columns has no one type ({error}). Give it one, or leave it out.")
