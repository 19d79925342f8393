"""Remote paths: a file system that has no local path, and an S3 server on loopback."""

import io
import itertools

import boto3
import numpy as np
import pytest
from apache_beam.io.filesystem import BeamIOError, FileMetadata, FileSystem
from moto.server import ThreadedMotoServer
from scipy.spatial.distance import cdist

from tests.support import flags_of, run

STORE = {}
_CLOCK = itertools.count()


class _Upload(io.BytesIO):
    def close(self):
        if not self.closed:
            STORE[self.path] = self.getvalue(), next(_CLOCK)
        super().close()


class MemoryFileSystem(FileSystem):
    """Beam finds it by its being a subclass."""

    @classmethod
    def scheme(cls):
        return "memory"

    def join(self, *parts):
        return "/".join(parts)

    def split(self, path):
        return tuple(path.rsplit("/", 1))

    def has_dirs(self):
        return False

    def _list(self, prefix):
        return [self.metadata(path) for path in list(STORE) if path.startswith(prefix)]

    def create(self, path, *_, **__):
        upload = _Upload()
        upload.path = path
        return upload

    def open(self, path, *_, **__):
        return io.BytesIO(STORE[path][0])

    def rename(self, sources, targets):
        STORE.update({target: STORE.pop(source) for source, target in zip(sources, targets, strict=True)})

    def exists(self, path):
        return path in STORE

    def metadata(self, path):
        if path not in STORE:
            raise BeamIOError(f"{path} does not exist")
        return FileMetadata(path, len(STORE[path][0]), STORE[path][1])

    def delete(self, paths):
        for path in paths:
            del STORE[path]

    mkdirs = copy = size = last_updated = checksum = None


def stored(folder):
    return {path.removeprefix(folder): data for path, (data, _) in STORE.items() if path.startswith(folder)}


def save(path, folder):
    for name, data in folder.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(data)


def assert_same_results(remote, local, scratch):
    save(scratch, remote)
    fetched = type(local)(scratch)
    assert fetched.files.keys() == local.files.keys()
    assert fetched.files["model.json"] == local.files["model.json"]
    assert fetched.assignments["cluster"] == local.assignments["cluster"]


@pytest.mark.parametrize("kind", ["parquet", "csv", "npy"])
def test_a_file_system_with_no_local_path(tmp_path, data, kind):
    STORE.clear()
    source, job = tmp_path / f"data.{kind}", {"k": 2, "z": 1, "partitions": 2, "refine_rounds": 1}
    if kind == "csv":
        source.write_text("x\n1\n2\n8\n9\n99\n")
    if kind == "npy":
        np.save(source, cdist(*[[[1], [2], [8], [9], [99]]] * 2))
        job["metric"] = "precomputed"
    STORE[f"memory://in/{source.name}"] = source.read_bytes(), 0
    run("memory://out", input="memory://in/*", **{**job, "partitions": 3})
    run("memory://out", input="memory://in", overwrite=True, **job)
    assert_same_results(stored("memory://out/"), run(tmp_path / "local", input=source, **job), tmp_path / "fetched")


@pytest.fixture
def s3(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    settings = {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test", "DEFAULT_REGION": "us-east-1"}
    for name, value in {**settings, "EC2_METADATA_DISABLED": "true"}.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield boto3.client("s3", endpoint_url=endpoint), endpoint
    server.stop()


def test_s3(tmp_path, data, s3):
    client, endpoint = s3
    client.create_bucket(Bucket="bucket")
    client.put_object(Bucket="bucket", Key="in/data.parquet", Body=data.read_bytes())
    job = {"k": 4, "z": 30, "refine_rounds": 1}
    remote = flags_of(input="s3://bucket/in/", s3_endpoint_url=endpoint)
    run("s3://bucket/out", *remote, partitions=3, **job)
    run("s3://bucket/out", *remote, partitions=2, overwrite=True, **job)
    keys = [entry["Key"] for entry in client.list_objects_v2(Bucket="bucket", Prefix="out/")["Contents"]]
    files = {key.removeprefix("out/"): client.get_object(Bucket="bucket", Key=key)["Body"].read() for key in keys}
    assert_same_results(files, run(tmp_path / "local", input=data, partitions=2, **job), tmp_path / "fetched")
