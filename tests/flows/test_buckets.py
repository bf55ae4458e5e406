"""A source and a store that each have their own server and keys."""

import os
import secrets
import urllib.error
import urllib.request
from urllib.parse import parse_qs, unquote, urlsplit

import fsspec
import pytest
import s3fs
import stack
import xarray as xr
from s3_relay import relay_to
from support import job_here, somnoflow

from somnoflow.errors import SettingsError
from somnoflow.flows.results.base import StoredReport
from somnoflow.flows.runtime.credentials import Buckets
from somnoflow.flows.runtime.report_artifacts import link_to, report_artifact
from somnoflow.io.sources.locations import Location
from somnoflow.settings import BucketSettings, S3Settings
from somnoflow.storage import open_store
from somnoflow.storage.result_store import ResultStore
from somnoflow.support.s3_access import S3Access, using

ONE = "http://127.0.0.1:1"
TWO = "http://127.0.0.1:2"


@pytest.fixture(scope="module")
def public(small_cohort, tmp_path_factory):
    """A second server, which anyone may read. Its bucket has the same name as the first's."""
    keys = {
        "AWS_ACCESS_KEY_ID": secrets.token_hex(8),
        "AWS_SECRET_ACCESS_KEY": secrets.token_hex(16),
    }
    with stack.s3_server(tmp_path_factory.mktemp("public"), "lab", keys, public=True) as endpoint:
        key, secret = keys.values()
        files = s3fs.S3FileSystem(endpoint_url=endpoint, key=key, secret=secret)
        files.put(f"{small_cohort}/", "lab/open/small/", recursive=True)
        yield endpoint


@pytest.fixture
def profile(bucket, tmp_path, monkeypatch):
    """The first server and its keys are in the profile `lab`, and the environment's are wrong."""
    (tmp_path / "config").write_text(
        "[profile lab]\n"
        f"endpoint_url = {os.environ['AWS_ENDPOINT_URL']}\n"
        f"aws_access_key_id = {os.environ['AWS_ACCESS_KEY_ID']}\n"
        f"aws_secret_access_key = {os.environ['AWS_SECRET_ACCESS_KEY']}\n"
    )
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{stack.HOST}:{stack.free_ports(1)[0]}")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "wrong")


@pytest.mark.stack
def test_a_run_from_a_public_bucket_to_a_private_one_on_another_server(
    public, profile, small_cohort, tmp_path, command
):
    store = ["--store", "s3://lab/private", "--store-option", "profile=lab"]
    source = ["s3://lab/open/small", "--source-option", f"endpoint={public}"]
    flags = [*source, *store, "--sweep", "quick"]
    status, _, error = command("run", *flags, "--dry-run")
    assert status == 1
    assert "--source-option" in error

    flags += ["--source-option", "anonymous"]
    done = somnoflow("run", *flags)
    assert done.returncode == 0, done.stdout + done.stderr
    job_here("ingest", tmp_path / "local", source=small_cohort)
    expected = open_store(tmp_path / "local").features("small")["features"].load()
    found = open_store("s3://lab/private", profile="lab").features("small")["features"].load()
    xr.testing.assert_equal(found, expected)

    assert "0 computed, 6 reused" in command("run", *flags)[1]
    assert "Cohort small" in command("status", *store)[1]
    assert command("gc", *store)[0] == 0
    assert command("report", *store, "--out", tmp_path / "a.html")[0] == 0
    assert command("export", *store, "--cohort", "small", "--out", tmp_path / "a.csv")[0] == 0
    assert "sim001_night1" in command("inspect", *source, "--source-option", "anonymous")[1]


@pytest.mark.stack
def test_init_chooses_another_format_than_a_buckets_own(bucket, command):
    assert "format 1" in command("init", "--store", "s3://lab/old", "--format", 1)[1]
    assert ResultStore.create("s3://lab/old").format_version == 1


@pytest.mark.stack
def test_requester_pays_is_said_in_every_request_to_that_bucket_alone(bucket, small_cohort):
    fsspec.filesystem("s3").put(f"{small_cohort}/sim001_night1*", "lab/paid/raw/")
    with relay_to(os.environ["AWS_ENDPOINT_URL"]) as relay:
        through = {"endpoint": relay.url}
        settings = BucketSettings(source=through | {"requester_pays": True}, store=through)
        with Buckets("s3://lab/paid/raw", "s3://lab/paid/store", settings).in_use():
            features = {"features": "thesis-hrv"}
            job_here("ingest", "s3://lab/paid/store", features, source="s3://lab/paid/raw")
    to_source = {paid for path, paid in relay.payers if "paid/raw" in unquote(path)}
    to_store = {paid for path, paid in relay.payers if "paid/store" in unquote(path)}
    assert to_source == {"requester"}
    assert to_store == {None}


@pytest.mark.stack
def test_a_bucket_of_another_cloud_shows_what_was_written_since_it_was_listed(bucket):
    """s3fs under another name stands in for gcsfs, since both use fsspec's cache of listings."""

    class OtherCloud(s3fs.S3FileSystem):
        protocol = ("other",)

    fsspec.register_implementation("other", OtherCloud, clobber=True)
    writer = s3fs.S3FileSystem(skip_instance_cache=True)
    writer.pipe("lab/fresh/a", b"1")
    reader = Location.of("other://lab")
    assert reader.names_in("fresh") == ["a"]
    writer.pipe("lab/fresh/b", b"2")
    assert reader.names_in("fresh") == ["a", "b"]


@pytest.mark.stack
def test_a_private_report_opens_by_its_signed_link_alone(bucket):
    store = Location.of("s3://lab/linked store")
    store.write({"reports/a/report.html": b"<p>Hello"})
    browse = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    plain = link_to(store, "reports/a/report.html", BucketSettings()).url
    assert plain == f"{os.environ['AWS_ENDPOINT_URL']}/lab/linked%20store/reports/a/report.html"
    with pytest.raises(urllib.error.HTTPError, match="403"):
        browse(plain)
    signed = link_to(store, "reports/a/report.html", BucketSettings(signed_link_hours=2)).url
    assert parse_qs(urlsplit(signed).query)["X-Amz-Expires"] == ["7200"]
    with browse(signed) as page:
        assert page.read() == b"<p>Hello"
        assert page.headers.get_content_type() == "text/html"


def test_a_report_on_aws_is_linked_through_its_console():
    """This only builds a client, and sends nothing."""
    options = S3Settings(endpoint="aws", region="eu-west-1").options()
    with using(S3Access(options)):
        link = link_to(Location.of("s3://lab/store"), "reports/a/report.html", BucketSettings())
    assert link.url == (
        "https://s3.console.aws.amazon.com/s3/object/lab?prefix=store/reports/a/report.html"
    )


def test_the_command_beside_the_link_is_whole_and_a_stores_name_stays_text(tmp_path):
    store = tmp_path / "a ``` $(b)"
    report = StoredReport("abc", f"{store}/reports/a b/report.html", simulated=False)
    settings = BucketSettings(web_address="https://lab.example/sleep/")
    markdown = report_artifact(report, str(store), settings).markdown
    assert "(https://lab.example/sleep/reports/a%20b/report.html)" in markdown
    assert markdown.endswith(f"````\nsomnoflow report --store '{store}' --run abc\n````")


@pytest.mark.parametrize(
    ("url", "endpoint"),
    [
        ("s3://lab/raw/night.edf", ONE),
        ("s3://lab/raw", ONE),
        ("s3://lab/manifest.csv", ONE),
        ("s3a://lab/raw/store/cubes/", TWO),
        ("s3://lab/raw/store", TWO),
        ("s3://lab/raw/storeroom", ONE),
        ("s3://laboratory/raw", None),
    ],
)
def test_the_deepest_folder_decides_which_server_is_asked(url, endpoint):
    settings = BucketSettings(source={"endpoint": ONE}, store={"endpoint": TWO})
    with Buckets("s3://lab/raw/", "s3://lab/raw/store", settings).in_use():
        assert Location.of(url).options.get("endpoint_url") == endpoint


def test_one_url_cannot_be_on_two_servers():
    settings = BucketSettings(source={"endpoint": ONE}, store={"endpoint": TWO})
    with pytest.raises(SettingsError, match="both the source and the store"):
        Buckets("s3://lab/x", "s3://lab/x/", settings).in_use()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["anonymus"], "Did you mean 'anonymous'?"),
        (["profile"], "needs a value"),
        (["profile=absent"], "Check ~/.aws/config"),
        (["anonymous", "profile=lab"], "only one of"),
        (["anonymous", "requester-pays"], "needs keys"),
        (["endpoint=127.0.0.1:1"], "expected an address"),
        (["endpoint=http://me:hunter2@127.0.0.1:1"], "no password"),
    ],
)
@pytest.mark.parametrize("name", ["status", "sweep"])
def test_a_wrong_option_is_refused(command, name, options, words):
    flags = [part for option in options for part in ("--store-option", option)]
    status, _, error = command(name, "--store", "s3://lab/x", *flags)
    assert status == 2
    assert words in error
    assert "hunter2" not in error
