"""What can be tested of the flex template with no Dataflow, no Docker and no network."""

import json
import os
import re
import runpy
import socket
import subprocess
import sys

import pytest
from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner

from pipeline import flags
from tests.support import ROOT, Results, flags_of

TEMPLATE = ROOT / "templates/dataflow"
PARAMETERS = json.loads((TEMPLATE / "metadata.json").read_text())["parameters"]


def test_the_metadata_lists_every_flag():
    actions = [action for action in flags.parser()._actions if action.dest not in ("help", "version")]
    assert {each["name"]: each["helpText"] for each in PARAMETERS} == {a.dest: a.help % () for a in actions}
    assert [each["name"] for each in PARAMETERS if not each.get("isOptional")] == ["input", "output"]
    assert all(each["label"] for each in PARAMETERS)


@pytest.fixture
def job(tmp_path, data, monkeypatch):
    """The job that the launcher builds from a flex template's arguments."""

    def offline(*_, **__):
        raise AssertionError("the launcher reached for the network")

    def submit(self, pipeline, options, *rest):
        result = run_pipeline(self, pipeline, options, *rest)
        result.wait_until_finish = lambda: pytest.fail("the launcher waited")
        results.append(result)
        return result

    results, run_pipeline = [], DataflowRunner.run_pipeline
    monkeypatch.setattr(socket.socket, "connect", offline)
    monkeypatch.setattr(socket, "getaddrinfo", offline)
    monkeypatch.setattr(DataflowRunner, "run_pipeline", submit)
    # Without this, a dry run would end early for another reason than the launcher's own.
    monkeypatch.setattr("pipeline.runners.only_builds", lambda _: False)
    service = flags_of(
        runner="DataflowRunner",
        project="example",
        region="europe-west1",
        job_name="example",
        temp_location="gs://example/temp",
        staging_location="gs://example/staging",
        service_account_email="worker@example.invalid",
        labels='{"goog-dataflow-provided-template-type":"flex"}',
        sdk_container_image="example/image:1",
        dry_run=True,
    )
    own = flags_of(input=data, output=tmp_path / "out", k=4, z="1%", columns="x0,x1", overwrite="false")
    monkeypatch.setattr(sys, "argv", ["launcher.py", *service, "--no_auth", *own])
    with pytest.raises(SystemExit, match=r"^0$"):
        runpy.run_path(str(TEMPLATE / "launcher.py"), run_name="__main__")
    return results[0].job


def test_the_launcher_builds_the_whole_job_and_exits(tmp_path, job):
    graph = job.proto_pipeline
    names = {transform.unique_name for transform in graph.components.transforms.values()}
    assert {"PartitionAndSeed", "CoverRound1", "BroadcastC", "CoverRound2", "GlobalSolve"} <= names
    assert {"RefineCenters", "AssignClusters", "WriteResults/Publish"} <= names
    assert any(b"example/image:1" in each.payload for each in graph.components.environments.values())
    assert graph.ByteSize() < 1 << 20
    assert not Results(tmp_path / "out").files


def test_the_heavy_steps_follow_a_shuffle(job):
    """Otherwise a runner would fuse them behind the one element that lists the partitions."""
    steps = [each for each in job.proto_pipeline.components.transforms.values() if not each.subtransforms]
    makers = {output: step for step in steps for output in step.outputs.values()}
    heavy = [
        step for step in steps if re.search(r"/(Count|Seed|Cover|Measure|Label|WriteAssignments)$", step.unique_name)
    ]
    assert len(heavy) > 10
    for step in heavy:
        while step.spec.urn == "beam:transform:pardo:v1":
            step = makers[next(source for tag, source in step.inputs.items() if not tag.startswith("python_side"))]
        assert step.spec.urn == "beam:transform:group_by_key:v1"


def test_the_build_script_passes_flags_on_as_parameters(tmp_path):
    for tool in ("docker", "gcloud"):
        (tmp_path / tool).write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
        (tmp_path / tool).chmod(0o755)
    settings = dict.fromkeys(("PROJECT", "REGION", "BUCKET", "IMAGE", "LAUNCHER_IMAGE"), "example")
    environment = {**settings, "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", TEMPLATE / "build_and_launch.sh", "--exclude-columns=a,b", "--overwrite", "--", "--subnetwork=a"]
    passed = subprocess.check_output(command, env=environment, text=True).splitlines()[-4:]
    expected = ["sdk_container_image=example", "^|^exclude_columns=a,b", "^|^overwrite=true"]
    assert passed == [f"--parameters={each}" for each in expected] + ["--subnetwork=a"]


@pytest.mark.slow
def test_warming_compiles_every_kernel(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, TEMPLATE / "warm.py"], env=environment, check=True)
    sources = [path for package in ("pipeline", "transforms") for path in (ROOT / package).rglob("*.py")]
    kernels = {
        f"{path.stem}.{name}" for path in sources for name in re.findall(r"@kernel\ndef (\w+)", path.read_text())
    }
    assert {index.name.partition("-")[0] for index in tmp_path.rglob("*.nbi")} == kernels


def test_a_processor_that_lacks_the_workers_instructions_runs_no_kernel(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_FEATURES": "+avx2,+neon"}
    said = subprocess.check_output([sys.executable, TEMPLATE / "warm.py"], env=environment, text=True)
    assert "compile the kernels itself" in said and not list(tmp_path.rglob("*.nbi"))


def test_the_image_can_reach_both_object_stores():
    assert {"gcp", "aws"} <= set(re.search(r"/src\[(.*?)\]", (TEMPLATE / "Dockerfile").read_text())[1].split(","))
