"""A real S3-protocol server on this machine (moto), and the settings by which every client finds it."""

import os
import re
import socket
import subprocess
import sys
import time
import urllib.request
import uuid
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import util
from pathlib import Path

import pytest
from deltalake import DeltaTable
from pyarrow import fs

from pdspark.engine.jars import cache_folder
from tests.sites import Site

KEY, SECRET, REGION = "testing", "not-a-secret", "us-east-1"
# What each hadoop-aws was built against.
_SDKS = {
    "3.3.4": ["com.amazonaws:aws-java-sdk-bundle:1.12.262"],
    "3.4.1": ["software.amazon.awssdk:bundle:2.24.6"],
    "3.5.0": [
        "software.amazon.awssdk:bundle:2.35.4",
        "software.amazon.s3.analyticsaccelerator:analyticsaccelerator-s3:1.3.1",
    ],
}


def hadoop_jars(spark_home=None):
    """hadoop-aws and its SDK for that Spark's Hadoop, fetched by `mvn` into PDSPARK_S3_JARS or the cache."""
    home = Path(spark_home or Path(util.find_spec("pyspark").origin).parent)
    version = re.search(r"\d[\d.]+\d", next(home.glob("jars/hadoop-client-api-*")).name)[0]
    folder = Path(os.environ.get("PDSPARK_S3_JARS") or cache_folder() / "s3")
    jars = []
    for artifact in (f"org.apache.hadoop:hadoop-aws:{version}", *_SDKS[version]):
        name = "-".join(artifact.split(":")[1:]) + ".jar"
        if not any(folder.rglob(name)):
            copy = ["mvn", "-q", "-B", "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy"]
            subprocess.run([*copy, f"-Dartifact={artifact}", f"-DoutputDirectory={folder}"], check=True)
        jars.append(next(folder.rglob(name)))
    return jars


@dataclass(frozen=True)
class Server:
    endpoint: str

    def environment(self, credentials=True):
        """Without `credentials` the keys are absent, so only Hadoop's settings can get in."""
        host = self.endpoint.split("//")[1].split(":")[0]
        direct = ",".join(filter(None, [host, os.environ.get("NO_PROXY") or os.environ.get("no_proxy")]))
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ENDPOINT_URL_S3": self.endpoint,
            "AWS_REGION": REGION,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": direct,
            "no_proxy": direct,
            **({"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET} if credentials else {}),
        }

    def spark_conf(self):
        settings = {
            "endpoint": self.endpoint,
            "endpoint.region": REGION,
            "access.key": KEY,
            "secret.key": SECRET,
            "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
            "path.style.access": "true",
            "connection.ssl.enabled": "false",
        }
        return {f"spark.hadoop.fs.s3a.{key}": value for key, value in settings.items()}

    def bucket(self):
        """The URI of a new, empty one."""
        name = f"bank-{uuid.uuid4().hex[:12]}"
        request = urllib.request.Request(f"{self.endpoint}/{name}", method="PUT")
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()
        return f"s3a://{name}"

    @property
    def files(self):
        return fs.S3FileSystem(
            access_key=KEY, secret_key=SECRET, region=REGION, endpoint_override=self.endpoint
        )

    def put(self, uri, content):
        with self.files.open_output_stream(uri.split("://")[1], compression=None) as stream:
            stream.write(content)

    def get(self, uri):
        with self.files.open_input_file(uri.split("://")[1]) as stream:
            return stream.read()

    def upload(self, folder, uri):
        for file in Path(folder).rglob("*"):
            if file.is_file():
                self.put(f"{uri}/{file.relative_to(folder)}", file.read_bytes())

    def names(self, uri):
        """The files below the URI, relative to it."""
        key = uri.split("://")[1]
        found = self.files.get_file_info(fs.FileSelector(key, allow_not_found=True, recursive=True))
        return sorted(info.path[len(key) + 1 :] for info in found if info.is_file)


@dataclass
class BucketSite(Site):
    """Commands run in `folder`; the tables are those at `output`."""

    server: Server
    output: str

    def names(self):
        found = (re.fullmatch(r"(\w+)/_delta_log/\d+\.json", name) for name in self.server.names(self.output))
        return sorted({match[1] for match in found if match})

    def table(self, name):
        keys = {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET, "AWS_REGION": REGION}
        options = keys | {"AWS_ENDPOINT_URL": self.server.endpoint, "AWS_ALLOW_HTTP": "true"}
        key = f"{self.output.split('://')[1]}/{name}"
        table = DeltaTable(f"s3://{key}", storage_options=options)
        return table.to_pyarrow_table(filesystem=fs.SubTreeFileSystem(key, self.server.files)).to_pandas()


@contextmanager
def address(host="127.0.0.1", credentials=True):
    """Points this process and its children at a free port of that address, where no server runs yet."""
    with socket.socket() as free:
        free.bind((host, 0))
        server = Server(f"http://{host}:{free.getsockname()[1]}")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in server.environment(credentials).items():
            patch.setenv(name, value)
        yield server


@contextmanager
def running(server):
    """PDSPARK_MOTO_PYTHON names another Python that has moto."""
    host, port = server.endpoint.split("//")[1].split(":")
    python = os.environ.get("PDSPARK_MOTO_PYTHON", sys.executable)
    command = [python, "-m", "moto.server", "--host", host, "--port", port]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while not _listens(host, int(port)):
                assert process.poll() is None, "moto did not start; install the dev extra"
                time.sleep(0.05)
            yield server
        finally:
            process.kill()


@contextmanager
def serving(host="127.0.0.1", credentials=True):
    """A server on that address of this machine, at which this process and its children are pointed."""
    with address(host, credentials) as server, running(server):
        yield server


def _listens(host, port):
    with socket.socket() as client:
        return client.connect_ex((host, port)) == 0
