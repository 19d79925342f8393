"""Starts a Python worker with the job's options and its log, as the `boot` program of Beam's SDK image does.

A worker pool that has no such program starts its workers with neither, so they would not know --s3_endpoint_url.
"""

import argparse
import os
import sys

import grpc
from apache_beam.portability.api import beam_provision_api_pb2, beam_provision_api_pb2_grpc
from apache_beam.runners.worker import sdk_worker_main
from google.protobuf import json_format


def main() -> None:
    parser = argparse.ArgumentParser()
    for name in ("id", "logging_endpoint", "artifact_endpoint", "provision_endpoint", "control_endpoint"):
        parser.add_argument(f"--{name}")
    given = parser.parse_args()
    with grpc.insecure_channel(given.provision_endpoint) as channel:
        service = beam_provision_api_pb2_grpc.ProvisionServiceStub(channel)
        request = beam_provision_api_pb2.GetProvisionInfoRequest()
        info = service.GetProvisionInfo(request, metadata=[("worker_id", given.id)]).info
    os.environ.update(
        WORKER_ID=given.id,
        PIPELINE_OPTIONS=json_format.MessageToJson(info.pipeline_options),
        LOGGING_API_SERVICE_DESCRIPTOR=f'url: "{given.logging_endpoint}"',
        CONTROL_API_SERVICE_DESCRIPTOR=f'url: "{given.control_endpoint}"',
    )
    sdk_worker_main.main(sys.argv)


if __name__ == "__main__":
    main()
