"""An S3 server that does not obey conditional writes is refused before anything depends on it."""

import json
import os
from contextlib import closing

import pytest
import s3fs
from support.archives import commit, measured
from support.outside.server import Reply
from support.s3_proxy import S3Proxy

from nmri.errors import StoreError
from nmri.store import files as store_files
from nmri.store.files import open_files

PROBE = "pins/.conditional-writes"


@pytest.fixture
def proxy(s3, monkeypatch):
    """All of this process's buckets are reached through it."""
    with closing(S3Proxy(os.environ["AWS_ENDPOINT_URL"])) as server:
        through = s3fs.S3FileSystem(endpoint_url=server.url, use_listings_cache=False)
        monkeypatch.setattr(store_files, "bucket_filesystem", lambda anonymous: through)
        yield server


def written(proxy):
    return [r.path.split("/", 2)[2] for r in proxy.log if r.method in ("PUT", "POST", "DELETE")]


@pytest.mark.parametrize("header", ["If-Match", "If-None-Match"])
def test_a_server_that_ignores_a_condition_is_refused_by_name(proxy, bucket, header):
    proxy.ignored = {header.lower()}
    with pytest.raises(StoreError) as refusal:
        commit(measured("AAAA"), store=f"{bucket}/store")
    assert f"the S3 server at {proxy.url} ignores {header} in" in str(refusal.value)
    assert os.environ["AWS_SECRET_ACCESS_KEY"] not in str(refusal.value)
    assert set(written(proxy)) == {PROBE}


@pytest.mark.parametrize(
    ("status", "code", "words"),
    [(501, "NotImplemented", "does not implement"), (412, "PreconditionFailed", "refuses a write")],
)
def test_a_server_that_rejects_every_condition_is_refused(proxy, bucket, status, code, words):
    reply = Reply(status, f"<Error><Code>{code}</Code><Message>no</Message></Error>")
    proxy.override = lambda request: reply if "if-match" in request.headers else None
    with pytest.raises(StoreError, match=words):
        open_files(f"{bucket}/store").replace("file", b"", None)


def test_a_good_server_is_tried_once_for_each_store(proxy, bucket):
    for store, key in [("one", "a"), ("one", "b"), ("two", "c")]:
        assert open_files(f"{bucket}/{store}").replace(key, b"", None)
    assert written(proxy) == [*[PROBE] * 4, "a", "b", *[PROBE] * 4, "c"]


def test_every_writer_is_refused_and_no_reader(cli, proxy, bucket, odd_store):
    store, local = f"{bucket}/store", open_files(odd_store)
    release = local.names("releases")[0]
    # The least that these commands need, since a whole store is slow to copy.
    own = json.loads(local.read(f"releases/{release}/catalog.json")) | {"assets": {}}
    open_files(store).write(f"releases/{release}/catalog.json", json.dumps(own).encode())
    open_files(store).write(f"releases/{release}/manifest.json", b"{}")
    for key in ("catalog.json", "archive/state.json"):
        open_files(store).write(key, local.read(key))
    proxy.ignored, proxy.log = {"if-match", "if-none-match"}, []

    for command in (
        ["status"],
        ["verify"],
        ["releases", "list"],
        ["remove", "--imported", "--dry-run"],
    ):
        assert "S3 server" not in cli(*command, "--store", store).err
    assert written(proxy) == []
    for command in (
        ["derive"],
        ["relocate", "EVIL", "--latitude", "1", "--longitude", "2"],
        ["releases", "pin", release],
        ["releases", "rollback", release],
        ["remove", "--stations", "EVIL"],
    ):
        ended = cli(*command, "--store", store)
        assert ended.status == 1 and "ignores If-None-Match and If-Match" in ended.err
    assert set(written(proxy)) == {PROBE}
