"""A run's folder in S3 or Google Cloud Storage, through pyarrow's file systems."""

import contextlib
import copy
import os
from typing import Self
from urllib.parse import SplitResult, parse_qsl, unquote, urlencode, urlsplit

from pyarrow import fs

from ...common.errors import InputError, StoreError, suggest
from .folder import Folder
from .outages import Retrier

# One request's limits. pyarrow's own would leave a run waiting for many minutes, and in silence.
_CONNECT_SECONDS = 5
_SILENCE_SECONDS = 20
_S3_ATTEMPTS = 6
_GCS_RETRY_SECONDS = 20

_READ_ATTEMPTS = 10

_S3_OPTIONS = ("endpoint_override", "region", "scheme")


class BucketFolder(Folder):
    def __init__(self, location: str) -> None:
        try:
            parts = urlsplit(location)
        except ValueError as error:
            raise InputError(f"The folder's URL is not valid ({error}).") from None
        bucket = parts.netloc.rpartition("@")[2]
        self._root = f"{bucket}{unquote(parts.path)}".rstrip("/")
        self._scheme = parts.scheme
        if parts.scheme not in ("s3", "gs") or not bucket or "//" in self._root:
            raise InputError(f"Cannot use {self.url()}. Give a folder, s3://bucket/run or gs://bucket/run.")
        self._retrier = Retrier(self.url())
        with self.attempt("reach", ""):
            try:
                self._files = _s3(parts, bucket) if parts.scheme == "s3" else _gcs(parts)
            except ValueError as error:
                raise InputError(f"Cannot use {self.url()}: {error}") from None

    def url(self, name: str = "") -> str:
        return f"{self._scheme}://{self._key(name)}"

    def names(self, subfolder: str = "") -> list[str]:
        # On Google's store, a plain listing leaves out every subfolder that has no marker object.
        key = self._key(subfolder)
        selector = fs.FileSelector(key, allow_not_found=True, recursive=self._scheme == "gs")
        with self.attempt("list", subfolder):
            entries = self._retrier.call(lambda: self._files.get_file_info(selector))
        return sorted({entry.path[len(key) + 1 :].partition("/")[0] for entry in entries} - {""})

    def read(self, name: str) -> bytes | None:
        with self.attempt("read", name):
            return self._retrier.call(lambda: self._download(name))

    def write(self, name: str, data: bytes) -> None:
        def upload() -> None:  # an object appears whole or not at all, so no temporary name is needed
            with self._files.open_output_stream(self._key(name), compression=None) as stream:
                stream.write(data)

        with self.attempt("write", name):
            self._retrier.call(upload, self.before_retry)

    def move(self, name: str, new_name: str) -> None:
        if (data := self.read(name)) is not None:
            self.write(new_name, data)
            self.remove(name)

    def remove(self, name: str) -> None:
        def delete() -> None:
            with contextlib.suppress(FileNotFoundError):
                self._files.delete_file(self._key(name))

        with self.attempt("remove", name):
            self._retrier.call(delete, self.before_retry)

    def without_retries(self) -> Self:
        twin = copy.copy(self)
        twin._retrier = Retrier(self.url())
        twin.stop_retrying()
        return twin

    def stop_retrying(self) -> None:
        self._retrier.stop()

    def check_writable(self) -> None:
        bucket, missing = self._root.partition("/")[0], False
        with contextlib.suppress(OSError):  # credentials may cover a prefix alone
            missing = self._files.get_file_info(bucket).type == fs.FileType.NotFound
        if missing:
            raise StoreError(f"Cannot write {self.url()}: there is no bucket {bucket!r}. Create it first.")

    def _download(self, name: str) -> bytes | None:
        # S3 is asked for an object's size and then for that many bytes, so one that grows in between comes
        # back cut short. Parquet files are never rewritten, and have checksums.
        is_whole = self._scheme == "gs" or name.endswith(".parquet")
        for _ in range(_READ_ATTEMPTS):
            try:
                with self._files.open_input_stream(self._key(name), compression=None) as stream:
                    data = bytes(stream.readall())
            except FileNotFoundError:
                return None
            if is_whole or self._files.get_file_info(self._key(name)).size == len(data):
                return data
        raise StoreError(f"{self.url(name)} kept changing while it was being read. Try again.")

    def _key(self, name: str) -> str:
        return f"{self._root}/{name}" if name else self._root


def _s3(parts: SplitResult, bucket: str) -> fs.FileSystem:
    options = dict(parse_qsl(parts.query))
    for key in options:
        if key not in _S3_OPTIONS:
            raise ValueError(f"unknown option {key!r}. {suggest(key, _S3_OPTIONS)}")
    endpoint = options.get("endpoint_override") or _environment("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    if endpoint:
        region = options.get("region") or _environment("AWS_REGION", "AWS_DEFAULT_REGION") or "us-east-1"
    else:
        region = options.get("region") or fs.resolve_s3_region(bucket)
    return fs.S3FileSystem(
        access_key=unquote(parts.username) if parts.username else None,
        secret_key=unquote(parts.password) if parts.password else None,
        region=region,
        scheme=options.get("scheme"),
        endpoint_override=endpoint,
        connect_timeout=_CONNECT_SECONDS,
        request_timeout=_SILENCE_SECONDS,
        retry_strategy=fs.AwsDefaultS3RetryStrategy(max_attempts=_S3_ATTEMPTS),
        allow_delayed_open=True,  # a small file is one request
    )


def _gcs(parts: SplitResult) -> fs.FileSystem:
    options = {"retry_limit_seconds": str(_GCS_RETRY_SECONDS)} | dict(parse_qsl(parts.query))
    return fs.FileSystem.from_uri(f"gs://{parts.netloc}?{urlencode(options)}")[0]


def _environment(*names: str) -> str | None:
    return next(filter(None, map(os.environ.get, names)), None)
