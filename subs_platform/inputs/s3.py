"""Fetch Parquet from S3-compatible storage.

The endpoint and the keys come from the environment and nowhere else: there is no default endpoint, and no
profile or metadata service is asked.
"""

import os
import re
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from subs_platform.errors import InputError, MachineError
from subs_platform.extras import optional
from subs_platform.inputs.sources import Source
from subs_platform.store import digest, replacing

_NEEDED = ("AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
_Result = TypeVar("_Result")


def is_address(file: str | None) -> bool:
    return bool(file and file.startswith("s3://"))


def listing(table: str, address: str) -> list[tuple[str, str]]:
    """The key and the ETag of the object at `address`, or of each Parquet object under it."""
    return _asking(table, partial(_list, table, address))


def fetch(table: str, address: str, folder: Path) -> list[Source]:
    """Objects whose ETag has not changed are not fetched again."""
    bucket = _split(address)[0]

    def download(client: Any) -> list[Source]:
        sources = []
        for key, tag in _list(table, address, client):
            if not (path := folder / f"{digest(client.meta.endpoint_url, bucket, key, tag)}.parquet").exists():
                with replacing(path) as draft, draft.open("wb") as stream:
                    shutil.copyfileobj(client.get_object(Bucket=bucket, Key=key, IfMatch=tag)["Body"], stream, 1 << 22)
            sources.append(Source(path, f"s3://{bucket}/{key}"))
        return sources

    return _asking(table, download)


def _split(address: str) -> tuple[str, str]:
    bucket, _, path = address.removeprefix("s3://").partition("/")
    return bucket, path


def _list(table: str, address: str, client: Any) -> list[tuple[str, str]]:
    bucket, path = _split(address)
    pages = client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=path)
    tags = {each["Key"]: each["ETag"] for page in pages for each in page.get("Contents", []) if each["Size"]}
    under = path.rstrip("/") + "/" if path else ""
    # As in a folder, what writers keep under _temporary and the like is passed over.
    is_data = re.compile(re.escape(under) + r"([^._/][^/]*/)*[^._/][^/]*\.(?i:parquet)").fullmatch
    if not (keys := [path] if path in tags else sorted(filter(is_data, tags))):
        raise InputError(_place(table), f"there is no Parquet object at or under {address}", "Correct the path")
    return [(key, tags[key]) for key in keys]


def _place(table: str) -> str:
    return f"subs.toml, setting {table}.file"


def _asking(table: str, ask: Callable[[Any], _Result]) -> _Result:
    client = _client(_place(table))
    from botocore import exceptions

    try:
        return ask(client)
    except exceptions.ClientError as error:
        said = error.response["Error"].get("Code", "an error")
        is_the_server = error.response["ResponseMetadata"].get("HTTPStatusCode", 500) >= 500
    except (exceptions.BotoCoreError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        said = type(error).__name__
        is_the_server = isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError)
    finally:
        client.close()
    # Raised out here and with the code alone, as a server's full answer can repeat keys.
    if is_the_server:
        raise MachineError(_place(table), f"the storage cannot be read ({said})", "Check it, and AWS_ENDPOINT_URL")
    remedy = f"Check the bucket and the path, AWS_REGION, {', '.join(_NEEDED)}"
    raise InputError(_place(table), f"the storage refuses the request ({said})", remedy)


def _client(place: str) -> Any:
    boto3 = optional("boto3", "s3", place)
    from botocore import config, session

    endpoint, key, secret = given = [os.environ.get(name, "").strip() for name in _NEEDED]
    if missing := [name for name, setting in zip(_NEEDED, given, strict=True) if not setting]:
        raise InputError(
            place, f"the environment lacks {' and '.join(missing)}", "Set each, as docs/operations.md says"
        )
    if not re.fullmatch(r"https?://[a-zA-Z\d.\[\]:-]+/?", endpoint):
        raise InputError(place, "AWS_ENDPOINT_URL is not the URL of a host", "Write it like https://host:port")
    unfiled = dict.fromkeys(("config_file", "credentials_file"), (None, None, os.devnull, None))
    bare = session.Session(session_vars={"profile": (None, None, None, None), **unfiled})
    return boto3.Session(botocore_session=bare).client(
        "s3",
        endpoint_url=endpoint,
        aws_access_key_id=key,
        aws_secret_access_key=secret,
        aws_session_token=os.environ.get("AWS_SESSION_TOKEN") or None,
        region_name=os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1",
        config=config.Config(
            s3={"addressing_style": "path"},
            defaults_mode="legacy",  # the mode auto would ask the metadata service
            connect_timeout=10,
            retries={"mode": "standard", "total_max_attempts": 3},
        ),
    )
