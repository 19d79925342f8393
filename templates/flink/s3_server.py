"""An S3 server in this process (moto), which counts what it serves and can be made to misbehave."""

from __future__ import annotations

import io
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import boto3
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

#: What a client needs in its environment. With these it never looks for credentials elsewhere.
ENVIRONMENT = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "no_proxy": "*",
    "NO_PROXY": "*",
}


@dataclass
class Request:
    client: str
    method: str
    path: str
    copies: bool
    #: The size of the answer's body.
    served: int = 0


class S3Server:
    def __init__(self, host: str) -> None:
        self.requests: list[Request] = []
        #: Sees each request first. It may return a status, such as "503 Slow Down", to answer with.
        self.hook: Callable[[Request], str | None] = lambda _: None
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._one_at_a_time = threading.Lock()
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._server = make_server(host, 0, self._serve, threaded=True)
        self.url = f"http://{host}:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, kwargs={"poll_interval": 0.05}, daemon=True).start()
        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test", "region_name": "us-east-1"}
        self.client = boto3.client("s3", endpoint_url=self.url, **keys)

    def stop(self) -> None:
        self._server.shutdown()

    def files(self, bucket: str, prefix: str) -> dict[str, bytes]:
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        keys = [entry["Key"] for page in pages for entry in page.get("Contents", ())]
        return {key.removeprefix(prefix): self.client.get_object(Bucket=bucket, Key=key)["Body"].read() for key in keys}

    def fetched(self, prefix: str) -> int:
        """The bytes served so far from objects whose paths start so."""
        return sum(each.served for each in self.requests if each.method == "GET" and each.path.startswith(prefix))

    def _serve(self, environ: Any, start_response: Any) -> list[bytes]:
        copies = "HTTP_X_AMZ_COPY_SOURCE" in environ
        request = Request(environ["REMOTE_ADDR"], environ["REQUEST_METHOD"], environ["PATH_INFO"], copies)
        self.requests.append(request)
        if status := self.hook(request):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            start_response(status, [("Content-Type", "application/xml")])
            reason = status.partition(" ")[2]
            return [f"<Error><Code>{reason.replace(' ', '')}</Code><Message>{reason}</Message></Error>".encode()]
        # S3 takes each request whole, and moto does not. A client that is cut off must not hold the others up.
        environ["wsgi.input"] = io.BytesIO(environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0)))
        with self._one_at_a_time:
            body = b"".join(self._moto(environ, start_response))
        request.served = len(body)
        return [body]
