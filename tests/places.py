"""A run's folder on a disk, on moto's S3 and on a mock of Google's store, each seen without wdsc's code."""

import io
import uuid

import gcs_mock
import polars as pl
from driving import comparable, free_port

LOCKS = (".lock", ".lease")


class Place:
    """`url` is what wdsc is given. Names are relative to it."""

    def under(self, prefix):
        return {name: data for name, data in self.files().items() if name.startswith(prefix)}

    def rows(self):
        return comparable(
            pl.concat(pl.read_parquet(io.BytesIO(data)) for data in self.under("results/").values())
        )

    def fill(self, folder):
        for path in folder.rglob("*"):
            if path.is_file():
                self.put(path.relative_to(folder).as_posix(), path.read_bytes())


class Disk(Place):
    def __init__(self, path):
        self.path, self.url = path, str(path)

    def files(self):
        paths = sorted(path for path in self.path.rglob("*") if path.is_file() and path.name not in LOCKS)
        return {path.relative_to(self.path).as_posix(): path.read_bytes() for path in paths}

    def put(self, name, data):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_bytes(data)

    def delete(self, name):
        (self.path / name).unlink()


class S3Server:
    ENVIRONMENT = (
        ("AWS_EC2_METADATA_DISABLED", "true"),
        ("AWS_ACCESS_KEY_ID", "test"),
        ("AWS_SECRET_ACCESS_KEY", "test"),
        ("AWS_DEFAULT_REGION", "us-east-1"),
    )

    def __init__(self):
        self.port = free_port()
        self.endpoint = f"http://127.0.0.1:{self.port}"

    def start(self):
        import boto3
        from moto.server import ThreadedMotoServer

        self._server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self._server.start()
        self.client = boto3.client(
            "s3",
            "us-east-1",
            endpoint_url=self.endpoint,
            aws_access_key_id="test",
            aws_secret_access_key="test",
        )

    def stop(self):
        self._server.stop()


class S3(Place):
    def __init__(self, server):
        self.server, self.bucket = server, uuid.uuid4().hex
        self.url = f"s3://{self.bucket}/my run"
        server.client.create_bucket(Bucket=self.bucket)

    def files(self):
        client = self.server.client
        keys = [each["Key"] for each in client.list_objects_v2(Bucket=self.bucket).get("Contents", [])]
        return {
            key.removeprefix("my run/"): client.get_object(Bucket=self.bucket, Key=key)["Body"].read()
            for key in keys
            if not key.endswith(("/", ".lease"))
        }

    def put(self, name, data):
        self.server.client.put_object(Bucket=self.bucket, Key=f"my run/{name}", Body=data)

    def delete(self, name):
        self.server.client.delete_object(Bucket=self.bucket, Key=f"my run/{name}")


class Gcs(Place):
    def __init__(self, server):
        self.server, self.objects, self.url = server, server.objects, gcs_mock.url(server, "my%20run")
        self.objects["my run 2/results/other"] = b"a neighbour whose name starts alike"

    def files(self):
        own = sorted(
            key for key in list(self.objects) if key.startswith("my run/") and not key.endswith(".lease")
        )
        return {key.removeprefix("my run/"): self.objects[key] for key in own}

    def put(self, name, data):
        self.objects[f"my run/{name}"] = data

    def delete(self, name):
        del self.objects[f"my run/{name}"]
