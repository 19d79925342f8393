"""Raw text as TF-IDF: each document is a sparse row of unit length, with a value for each of its words."""

from __future__ import annotations

import functools
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from transforms.core.points import Floats, Ints, sums_by
from transforms.core.sparse_rows import Sparse

MOST_WORDS = 30_000
#: Letters, their marks and digits make words, in any script. Joiners stand within Persian and Indic words.
_BETWEEN_WORDS = r"[^\p{L}\p{M}\p{N}\x{200c}\x{200d}]+"
#: A number, a lone Latin letter or something very long is no word.
_NO_WORD = r"^\p{N}*$|^[a-z]$|^.{41}|\s"
#: A word that is in more than this share of the documents tells none of them apart.
_TOO_COMMON = 0.5
#: English articles, pronouns, prepositions, conjunctions and auxiliaries. They show a text's style, not its topic.
_FUNCTION_WORDS = frozenset(
    """about above across after again against all almost along already also although always am among an and another any
    are around as at be because been before behind being below between beyond both but by can cannot could did do does
    doing done down during each either else even ever every few for from further had has have having he her here hers
    herself him himself his how however if in into is it its itself just least less ll many may me might more most much
    must my myself neither never no nor not now of off often on once only onto or other others our ours out over own per
    rather re same several shall she should since so some still such than that the their theirs them themselves then
    there these they this those though through thus to too toward towards under unless until up upon us ve very via was
    we were what when where whether which while who whom whose why will with within without would yet you your yours
    """.split()  # noqa: SIM905
)
#: With fewer documents than this, a word counts however rare or common it is.
_ENOUGH_DOCUMENTS = 50
#: How many of its heaviest words stand for a center.
_SHOWN = 10


@dataclass(frozen=True)
class Vocabulary:
    """A document with none of the words gets one further coordinate, so that it still has a direction."""

    words: tuple[str, ...]
    #: Each word's inverse document frequency.
    idf: tuple[float, ...]

    @classmethod
    def of(cls, documents: pa.Array, weights: Floats) -> Vocabulary:
        rows, found = words_in(documents)
        encoded = found.dictionary_encode()
        words, size = encoded.dictionary.to_pylist(), max(1, len(encoded.dictionary))
        rows, columns = np.divmod(np.unique(rows * size + np.asarray(encoded.indices, np.int64)), size)
        holders = sums_by(columns, weights[rows], len(words))
        telling = (np.bincount(columns, minlength=len(words)) > 1) & (holders <= _TOO_COMMON * weights.sum())
        wanted = np.flatnonzero(telling | (len(documents) < _ENOUGH_DOCUMENTS or not telling.any())).tolist()
        wanted = [at for at in wanted if words[at] not in _FUNCTION_WORDS] or wanted
        kept = sorted(sorted(wanted, key=lambda at: (-holders[at], words[at]))[:MOST_WORDS], key=words.__getitem__)
        idf = 1 + np.log(weights.sum() / holders[kept])
        return cls(tuple(words[at] for at in kept), tuple(np.round(idf, 4).tolist()))

    @property
    def width(self) -> int:
        return len(self.words) + 1

    @functools.cached_property
    def _arrays(self) -> tuple[pa.Array, Floats]:
        return pa.array(self.words, pa.string()), np.array([*self.idf, 1])

    def __reduce__(self) -> Any:
        """Every partition carries it through every pass, and two strings are quick to pickle."""
        return _unpickled, (" ".join(self.words), np.array(self.idf).tobytes())

    def encode(self, documents: pa.Array) -> Sparse:
        (rows, found), (words, idf), count = words_in(documents), self._arrays, len(documents)
        columns = np.asarray(pc.index_in(found, words).fill_null(-1), np.int64)
        rows, columns = rows[columns >= 0], columns[columns >= 0]
        empty = np.flatnonzero(np.bincount(rows, minlength=count) == 0)
        cells = np.concatenate([rows * self.width + columns, (empty + 1) * self.width - 1])
        cells, repeats = np.unique(cells, return_counts=True)
        rows, columns = np.divmod(cells, self.width)
        values = (1 + np.log(repeats)) * idf[columns]
        values /= np.sqrt(sums_by(rows, values**2, count))[rows]
        return Sparse.of(np.searchsorted(rows, np.arange(count + 1)), columns, values)

    def decode(self, row: dict[str, list[Any]]) -> list[str]:
        """Its heaviest words, first to last. Rare words get their weight once more, since common ones name no topic."""
        columns, idf = np.array(row["indices"], np.int64), self._arrays[1]
        order = np.argsort(-np.array(row["values"]) * idf[columns], kind="stable")
        return [self.words[at] for at in columns[order[:_SHOWN]] if at < len(self.words)]


@functools.lru_cache(maxsize=2)
def _unpickled(words: str, idf: bytes) -> Vocabulary:
    return Vocabulary(tuple(words.split()), tuple(np.frombuffer(idf).tolist()))


def words_in(documents: pa.Array) -> tuple[Ints, pa.Array]:
    """Every word in lower case, with the row of its document."""
    lists = pc.split_pattern_regex(documents.fill_null(""), _BETWEEN_WORDS)
    encoded = lists.flatten().dictionary_encode()
    # Arrow's own normalisation leaves accents apart from their letters.
    spelt = pa.array(
        [unicodedata.normalize("NFKC", word).lower() for word in encoded.dictionary.to_pylist()], pa.string()
    )
    sound = pc.invert(pc.match_substring_regex(spelt, _NO_WORD)).take(encoded.indices)
    return np.asarray(lists.value_parent_indices().filter(sound), np.int64), spelt.take(encoded.indices.filter(sound))
