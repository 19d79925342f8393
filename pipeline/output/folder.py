"""The output folder: results are staged out of sight and then swapped in, with summary.json last.

    .staging/RUN/new/        this run's files. summary.json is staged last, and marks that the swap may begin
    .staging/RUN/old/        the earlier results, during the swap
    .staging/RUN/displaced   says that all of them have been moved there

Every step can be repeated, and a swap that was cut short is undone by the next run.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from transforms.core.errors import InputError
from transforms.files import storage

SUMMARY = "summary.json"
#: How each of our files starts. A file of the same name that starts otherwise is the user's.
SIGNATURES = {
    SUMMARY: b'{\n  "format_version"',
    "model.json": b'{"format_version"',
    "centers.csv": b"cluster,source_file,source_row,",
    "outliers.csv": b"source_file,source_row,",
    "report.html": b"<!doctype html>\n<!-- kmeans-outliers report -->",
}
_SHARDS, _STAGING, _DISPLACED = "assignments", ".staging", "displaced"
#: What a marker file holds. Beam cannot write an empty file to S3.
_MARK = b"\n"


def shard_name(partition: int) -> str:
    return f"{_SHARDS}/labels-{partition:05}.parquet"


@dataclass(frozen=True)
class Folder:
    path: str
    run: str

    def prepare(self, overwrite: bool, inputs: Sequence[str]) -> None:
        """Clears up after any run that died, and refuses early what would be refused at the end."""
        with self._failing():
            for run in {name.partition("/")[0] for name in storage.names_under(storage.join(self.path, _STAGING))}:
                Folder(self.path, run).abandon()
            ours = self._ours()
            for name in ours:
                if storage.join(self.path, name) in inputs:
                    raise InputError(
                        f"This run reads {name} in {self.path}, and would replace it. Give another --output."
                    )
            if ours and not overwrite:
                raise InputError(f"{self.path} holds earlier results. Give another --output, or add --overwrite.")
            storage.write(self._staging("probe"), _MARK)
            self._tidy()

    def stage(self, name: str, data: bytes | pa.Buffer) -> None:
        with self._failing():
            storage.write(self._staging("new", name), data)

    def publish(self, files: Mapping[str, bytes], shards: Sequence[str]) -> None:
        """Adds `files` to the staged `shards`, and puts them all in place of the earlier results."""
        with self._failing():
            staged = set(storage.names_under(self._staging("new")))
            if SUMMARY not in staged:
                if not staged.issuperset(shards):
                    return self._check_published(files[SUMMARY])
                for name in sorted(files, key=lambda name: name == SUMMARY):
                    self.stage(name, files[name])
                staged.update(files)
            if not storage.exists(self._staging(_DISPLACED)):
                _move_summary_first(self.path, self._staging("old"), self._ours())
                storage.write(self._staging(_DISPLACED), _MARK)
            _move_summary_last(self._staging("new"), self.path, [name for name in (*shards, *files) if name in staged])
            self._tidy()

    def abandon(self) -> None:
        """Puts the folder back as it was before this run, unless the run was complete."""
        with self._failing():
            if storage.exists(self._staging("new", SUMMARY)):
                if storage.exists(self._staging(_DISPLACED)):
                    storage.remove(self.path, self._ours())
                    storage.remove(self._staging(), [_DISPLACED])
                _move_summary_last(self._staging("old"), self.path, storage.names_under(self._staging("old")))
            self._tidy()

    def _check_published(self, summary: bytes) -> None:
        path = storage.join(self.path, SUMMARY)
        if not (storage.exists(path) and storage.read(path) == summary):
            raise InputError(
                f"Files staged in {self.path} have gone. Give each run its own --output, which all workers share."
            )
        self._tidy()

    def _ours(self) -> list[str]:
        """The results that are in place, summary.json first."""
        found = [name for name in SIGNATURES if storage.exists(storage.join(self.path, name))]
        for name in found:
            start = storage.read(storage.join(self.path, name), 0, 100).removeprefix(b"\xef\xbb\xbf")
            if not start.startswith(SIGNATURES[name]):
                raise InputError(
                    f"{name} in {self.path} was not written by this command. Move it, or give another --output."
                )
        shards = storage.names_under(storage.join(self.path, _SHARDS))
        return found + [f"{_SHARDS}/{name}" for name in shards if re.fullmatch(r"labels-\d{5,}\.parquet", name)]

    def _staging(self, *names: str) -> str:
        return storage.join(self.path, _STAGING, self.run, *names)

    def _tidy(self) -> None:
        storage.remove_folder(self._staging())
        if not storage.names_under(storage.join(self.path, _STAGING)):
            storage.remove_folder(storage.join(self.path, _STAGING))

    def _failing(self) -> Any:
        return storage.failing(f"Cannot write to {self.path}", "Make room, or give another --output.")


def _move_summary_first(source: str, target: str, names: list[str]) -> None:
    storage.move(source, target, [name for name in names if name == SUMMARY])
    storage.move(source, target, [name for name in names if name != SUMMARY])


def _move_summary_last(source: str, target: str, names: list[str]) -> None:
    storage.move(source, target, [name for name in names if name != SUMMARY])
    storage.move(source, target, [name for name in names if name == SUMMARY])
