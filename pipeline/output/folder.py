"""The output folder. Results are staged out of sight, and then copied into place, with summary.json last.

    .staging/RUN/new/        this run's files
    .staging/RUN/manifest    lists them once all are there. From then on, anyone may finish the swap

A runner may repeat a step, run two attempts at once, or let one wake long after the job has ended. So an attempt never
moves or takes away what another needs. It only copies staged files, which is harmless to repeat and fails once they
are gone, and removes earlier results on the condition that they are still the very files that it saw.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from transforms.core.errors import InputError
from transforms.files import storage
from transforms.files.storage.store import Stamp

SUMMARY = "summary.json"
#: How each of our files starts. A file of the same name that starts otherwise is the user's.
SIGNATURES = {
    SUMMARY: b'{\n  "format_version"',
    "model.json": b'{"format_version"',
    "centers.csv": b"cluster,source_file,source_row,",
    "outliers.csv": b"source_file,source_row,",
    "report.html": b"<!doctype html>\n<!-- kmeans-outliers report -->",
}
_SHARDS, _STAGING, _MANIFEST = "assignments", ".staging", "manifest"


class _Superseded(Exception):
    """Another run has published here."""


def shard_name(partition: int) -> str:
    return f"{_SHARDS}/labels-{partition:05}.parquet"


@dataclass(frozen=True)
class Folder:
    path: str
    run: str
    #: The digest of the summary that this run is to replace.
    earlier: str | None = None

    def prepared(self, overwrite: bool, inputs: Sequence[str]) -> Folder:
        """Clears up after any run that died, and refuses early what would be refused at the end."""
        with self._failing():
            others = [Folder(self.path, run) for run in sorted(self._staged_runs())]
            # A run that has not staged everything may be alive, so its files stay until this one is sure to start.
            unfinished = [other for other in others if not other._finish_swap()]  # noqa: SLF001
            ours = self._ours()
            for name in ours:
                if self._at(name) in inputs:
                    raise InputError(
                        f"This run reads {name} in {self.path}, and would replace it. Give another --output."
                    )
            if ours and not overwrite:
                raise InputError(f"{self.path} holds earlier results. Give another --output, or add --overwrite.")
            for other in unfinished:
                other.recover()
            storage.write(self._staging("probe"), b"\n")
            self._tidy()
            return replace(self, earlier=_digest(_read(self._at(SUMMARY))))

    def stage(self, name: str, data: bytes) -> None:
        with self._failing():
            self._stage(name, data)

    def publish(self, files: Mapping[str, bytes], shards: Sequence[str]) -> None:
        """Adds `files` to the staged `shards`, and puts them all in place of the earlier results."""
        with self._failing():
            try:
                if not storage.under(self._staging("new")).keys() >= set(shards):
                    raise FileNotFoundError
                storage.at_once(lambda name: self._stage(name, files[name]), files)
                manifest = {"earlier": self.earlier, "shards": list(shards), "files": list(files)}
                storage.write(self._staging(_MANIFEST), json.dumps(manifest).encode())
                self._swap(files, shards)
            except (FileNotFoundError, _Superseded) as error:  # As when another attempt has finished, and cleared up.
                if _read(self._at(SUMMARY)) != files[SUMMARY]:
                    self._tidy()
                    raise InputError(
                        f"Another run has used {self.path}, or files staged there have gone. Give each run its own "
                        "--output, which all workers share."
                    ) from error
            self._tidy()

    def recover(self) -> None:
        """After a run has died: finishes its swap if it had staged everything, and otherwise drops its files."""
        with self._failing():
            if not self._finish_swap():
                self._tidy()

    def _finish_swap(self) -> bool:
        """Whether this run had begun to publish. Then it is finished for it, and its staged files go."""
        staged = storage.under(self._staging())
        if _MANIFEST in staged:
            manifest = json.loads(storage.read(self._staging(_MANIFEST)))
            if all(f"new/{name}" in staged for name in manifest["shards"] + manifest["files"]):
                files = {name: storage.read(self._staging("new", name)) for name in manifest["files"]}
                with contextlib.suppress(_Superseded):
                    replace(self, earlier=manifest["earlier"])._swap(files, manifest["shards"])  # noqa: SLF001
        elif f"new/{SUMMARY}" in staged and any(name.startswith("old/") for name in staged):
            self._undo_version_1_swap(staged)
        else:
            return False
        self._tidy()
        return True

    def _swap(self, files: Mapping[str, bytes], shards: Sequence[str]) -> None:
        # The summary is read after the listing. If it is not a later run's, then neither is anything listed.
        ours = self._ours()
        summary = _read(self._at(SUMMARY))
        if summary not in (None, files[SUMMARY]) and _digest(summary) != self.earlier:
            raise _Superseded
        outdated = SUMMARY in ours and summary not in (None, files[SUMMARY])
        removed = outdated and storage.remove(self._at(SUMMARY), ours[SUMMARY])
        try:
            for names in (shards, files.keys() - {SUMMARY}):
                storage.at_once(self._place, sorted(names))
            stale = sorted(ours.keys() - {*files, *shards})
            storage.at_once(lambda name: storage.remove(self._at(name), ours[name]), stale)
            self._place(SUMMARY)
        except FileNotFoundError:
            # Where a store has no conditional removal, what went may have been another attempt's finished summary.
            if removed and self._lacks_only_the_summary(files):
                storage.write(self._at(SUMMARY), files[SUMMARY])
            raise

    def _lacks_only_the_summary(self, files: Mapping[str, bytes]) -> bool:
        expected = {**files, SUMMARY: None}
        return self._staged_runs() <= {self.run} and all(_read(self._at(name)) == expected[name] for name in files)

    def _undo_version_1_swap(self, staged: Mapping[str, Stamp]) -> None:
        """Release 7585313 moved the earlier results to old/, and wrote `displaced` once all were there."""
        if "displaced" in staged:
            storage.at_once(storage.remove, map(self._at, self._ours()))
        for name in sorted((name for name in staged if name.startswith("old/")), key=f"old/{SUMMARY}".__eq__):
            storage.copy(self._staging(name), self._at(name.removeprefix("old/")))
        storage.remove(self._staging("new", SUMMARY))

    def _ours(self) -> dict[str, Stamp]:
        """The results that are in place."""
        found = {name: stamp for name in SIGNATURES if (stamp := storage.stamp(self._at(name)))}
        for name in found:
            start = _read(self._at(name), 100) if found[name].size else b""
            if start is not None and not start.removeprefix(b"\xef\xbb\xbf").startswith(SIGNATURES[name]):
                raise InputError(
                    f"{name} in {self.path} was not written by this command. Move it, or give another --output."
                )
        shards = storage.under(self._at(_SHARDS)).items()
        return found | {f"{_SHARDS}/{n}": stamp for n, stamp in shards if re.fullmatch(r"labels-\d{5,}\.parquet", n)}

    def _stage(self, name: str, data: bytes) -> None:
        storage.write(self._staging("new", name), data)

    def _place(self, name: str) -> None:
        storage.copy(self._staging("new", name), self._at(name))

    def _at(self, name: str) -> str:
        return storage.join(self.path, name)

    def _staging(self, *names: str) -> str:
        return storage.join(self.path, _STAGING, self.run, *names)

    def _staged_runs(self) -> set[str]:
        return {name.partition("/")[0] for name in storage.under(self._at(_STAGING))}

    def _tidy(self) -> None:
        storage.remove(self._staging(_MANIFEST))
        storage.at_once(storage.remove, [self._staging(name) for name in storage.under(self._staging())])
        if storage.is_local(self.path):
            for folder in (*(each[0] for each in os.walk(self._staging(), topdown=False)), self._at(_STAGING)):
                with contextlib.suppress(OSError):
                    os.rmdir(folder)

    def _failing(self) -> Any:
        return storage.failing(f"Cannot write to {self.path}", "Make room, or give another --output.")


def _read(path: str, most: int | None = None) -> bytes | None:
    try:
        return storage.read(path, most)
    except FileNotFoundError:
        return None


def _digest(data: bytes | None) -> str | None:
    return None if data is None else hashlib.sha256(data).hexdigest()
