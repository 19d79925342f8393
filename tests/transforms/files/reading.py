"""Reads files as the command does, without running a pipeline."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipeline import flags, job
from tests.support import flags_of
from transforms.core.points import concatenate
from transforms.files.cutting import Cutting


def partitions(path, count=1, **given):
    output = path.parent / "unused-output"
    prepared = job.prepare(flags.parse(flags_of(input=path, output=output, k=1, **given))[0])
    source = prepared.opened.input
    return list(source.partitions(source.pieces(map(source.scan, source.scans())), Cutting(count)))


def values(path, count=1, **given):
    return concatenate([part.rows().values for part in partitions(path, count, **given)]).tolist()


def read(folder, content, name="data.csv", **given):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return values(folder / name, **given)


def write_encrypted(path, plain_footer):
    encryption = pytest.importorskip("pyarrow.parquet.encryption")

    class Keys(encryption.KmsClient):
        def wrap_key(self, key, name):
            return key.hex()

    settings = encryption.EncryptionConfiguration("footer", column_keys={"key": ["x"]}, plaintext_footer=plain_footer)
    locked = encryption.CryptoFactory(lambda _: Keys()).file_encryption_properties(
        encryption.KmsConnectionConfig(), settings
    )
    pq.write_table(pa.table({"x": [1.0, 2.0]}), path, encryption_properties=locked)
