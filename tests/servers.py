"""Real servers and a real browser, on localhost. A test that needs one is skipped where it is not installed."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
import requests
from businesses import ROOT
from operating import started, until

PASSWORD, S3_KEY, S3_SECRET = "pg-hush-4471", "s3-key-2290", "s3-hush-9083"
_QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def program(name):
    folders = [ROOT / "build" / "tools" / "bin", *Path("/usr/lib/postgresql").glob("*/bin"), os.environ["PATH"]]
    if not (path := shutil.which(name, path=os.pathsep.join(map(str, folders)))):
        pytest.skip(f"{name} is not installed; .ci/run shows how to get it")
    return path


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def postgres_server():
    """Gives its port. Its user is dagster, and so is a database."""
    import psycopg

    initdb, (port,) = Path(program("initdb")), free_ports(1)
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        setup = [initdb, "data", "--username=dagster", "--pwfile=password", "--auth=md5", "--no-sync"]
        subprocess.run([*setup, "--encoding=UTF8", "--locale=C"], cwd=folder, user=user, check=True)
        serve = [initdb.with_name("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "", "-F"]
        with started(serve, log := folder / "log", cwd=folder, user=user):
            until(lambda: "ready to accept connections" in log.read_text(), 60)
            with psycopg.connect(postgres_url(port, "postgres"), autocommit=True) as con:
                con.execute("create database dagster")
            yield port


def postgres_url(port, database="dagster", password=PASSWORD):
    return f"postgresql://dagster:{password}@127.0.0.1:{port}/{database}"


@contextmanager
def s3_server(folder):
    """SeaweedFS. Gives the environment that reaches it."""
    parts = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = dict(zip(parts, free_ports(len(parts)), strict=True))
    keys = [{"accessKey": S3_KEY, "secretKey": S3_SECRET}]
    identity = {"name": "test", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    options = "-dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -master.volumeSizeLimitMB=8 "
    options += "-volume.minFreeSpace=0 -s3 -s3.config=s3.json -s3.port.iceberg=0"
    command = [program("weed"), "server", *options.split(), *(f"-{name}={port}" for name, port in ports.items())]
    with started(command, folder / "log", cwd=folder):
        until(lambda: listens(ports["s3.port"]), 120)
        endpoint = f"http://127.0.0.1:{ports['s3.port']}"
        yield {"AWS_ENDPOINT_URL": endpoint, "AWS_ACCESS_KEY_ID": S3_KEY, "AWS_SECRET_ACCESS_KEY": S3_SECRET}


def statuses(port, log, mark):
    """Of the runs that Dagster's web server lists with `mark` as a tag's key or value. None may have failed."""
    query = "{ runsOrError { ... on Runs { results { status tags { key value } } } } }"
    answer = requests.post(f"http://127.0.0.1:{port}/graphql", json={"query": query}, timeout=120).json()
    assert "errors" not in answer, str(answer)
    runs = answer["data"]["runsOrError"]["results"]
    assert "FAILURE" not in [run["status"] for run in runs], log.read_text()
    return [run["status"] for run in runs if any(mark in tag.values() for tag in run["tags"])]


@contextmanager
def browser_page():
    from playwright.sync_api import sync_playwright

    only_here = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program("chromium"), args=[*_QUIET_BROWSER, only_here])
        page = browser.new_page(viewport={"width": 1400, "height": 900}, reduced_motion="reduce")
        page.set_default_timeout(120_000)
        yield page
        browser.close()
