"""Against local servers that are laid out like PhysioNet's website and bucket."""

import hashlib
import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pytest
import stack
from public_site import checksum_list, serving
from support import ingest_here, read_all
from wfdb import wrann

from somnoflow.errors import LocationError, SettingsError
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.sources import physionet

DAT = "slp01a.dat"


@pytest.fixture
def files(small_cohort, tmp_path, monkeypatch):
    monkeypatch.setenv("SOMNOFLOW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(physionet, "FIRST_WAIT_S", 0)
    files = {
        f"slp01a{path.suffix}": path.read_bytes() for path in small_cohort.glob("sim002_night1.*")
    }
    files["slp01a.hea"] = files["slp01a.hea"].replace(b"sim002_night1", b"slp01a")
    listed = files | {"../../slp99.hea": b""}
    sums = "".join(
        f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in listed.items()
    )
    return files | {"SHA256SUMS.txt": sums.encode()}


@pytest.fixture
def site(files, monkeypatch):
    """`faults` are what happens to the next requests for the signal file."""

    class Site(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/files/slpdb/1.0.0/")
            fault = server.faults.pop(0) if name == DAT and server.faults else None
            wanted_range = self.headers.get("Range", "bytes=0-")
            start = int(wanted_range.removeprefix("bytes=").removesuffix("-"))
            if fault == "no ranges":
                start = 0
            server.requests.append((name, start))
            if name not in files or fault == "busy":
                return self.send_error(503 if fault else 404)
            body = files[name][start:]
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if fault == "cut":
                body = body[:1000]
            elif fault == "garbled":
                body = body[::-1]
            return self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer((stack.HOST, 0), Site) as server:
        server.faults = []
        server.requests = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv(
            "SOMNOFLOW_PHYSIONET_URL", f"http://{stack.HOST}:{server.server_port}/files"
        )
        yield server
        server.shutdown()


def starts(site):
    return [start for name, start in site.requests if name == DAT]


def test_a_dataset_is_ingested_by_name_and_a_rerun_fetches_only_the_listing(site, tmp_path):
    result = ingest_here("physionet://slpdb", tmp_path / "store")
    assert result.cohort == "slpdb"
    assert result.n_recordings == 1
    assert result.n_labelled_epochs == 60
    assert not result.failures
    site.requests.clear()
    assert ingest_here("physionet://slpdb", tmp_path / "store").n_computed == 0
    assert site.requests == [("SHA256SUMS.txt", 0)]


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        (["busy", "cut", "cut"], [0, 0, 1000, 2000]),
        (["cut", "no ranges"], [0, 0]),
        (["garbled"], [0, 0]),
    ],
)
def test_a_temporary_fault_is_retried_from_where_it_happened(
    site, files, tmp_path, faults, expected
):
    site.faults = faults
    read_all("physionet://slpdb")
    assert starts(site) == expected
    assert (tmp_path / "cache/slpdb/1.0.0" / DAT).read_bytes() == files[DAT]


def test_a_later_run_resumes_what_an_earlier_one_gave_up_on(site):
    site.faults = ["cut"] * 5
    with pytest.raises(LocationError, match="Run again to resume"):
        read_all("physionet://slpdb")
    assert read_all("physionet://slpdb")["slp01a"].duration_s == 1800
    assert starts(site)[-1] == 5000


def test_a_file_that_never_matches_its_checksum_is_never_used(site):
    site.faults = ["garbled"] * 5
    with pytest.raises(LocationError, match=f"{DAT}.*checksum"):
        read_all("physionet://slpdb")


def test_what_is_not_there_is_not_retried(site):
    with pytest.raises(LocationError, match="404"):
        read_all("physionet://ucddb")
    assert len(site.requests) == 1
    with pytest.raises(SettingsError, match="unknown PhysioNet dataset 'shhs'"):
        read_all("physionet://shhs")


def test_a_download_is_resumed_after_its_process_was_killed(site, files, tmp_path):
    target = tmp_path / "cache/slpdb/1.0.0" / DAT
    dying = (
        "import os, pathlib, sys\n"
        "from somnoflow.io.sources.partial_downloads import claimed\n"
        "with claimed(pathlib.Path(sys.argv[1])) as partial:\n"
        "    partial.write_bytes(sys.stdin.buffer.read())\n"
        "    os._exit(0)\n"
    )
    subprocess.run([sys.executable, "-c", dying, target], input=files[DAT][:3000], check=True)
    read_all("physionet://slpdb")
    assert starts(site) == [3000]
    assert not list(target.parent.glob(".*"))


def test_the_download_of_a_living_process_is_left_to_it(site, files, tmp_path):
    with physionet.claimed(tmp_path / "cache/slpdb/1.0.0" / DAT) as partial:
        partial.write_bytes(files[DAT][:3000])
        read_all("physionet://slpdb")
        assert partial.stat().st_size == 3000
    assert starts(site) == [0]


@pytest.fixture
def apnea_ecg(tmp_path, monkeypatch):
    """Three records of ten minutes. The list of checksums lacks the test set's labels."""
    monkeypatch.setenv("SOMNOFLOW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(physionet, "FIRST_WAIT_S", 0)
    folder = tmp_path / "site/apnea-ecg/1.0.0"
    folder.mkdir(parents=True)
    for name in ("a01", "x01", "x02"):
        header = f"{name} 1 100 60000\n{name}.dat 16 200 12 0 0 0 0 ECG\n"
        (folder / f"{name}.hea").write_text(header)
        wrann(name, "qrs", np.arange(50, 60000, 100), ["N"] * 600, write_dir=str(folder))
        wrann(name, "apn", np.arange(10) * 6000, list("AAANNNNNNN"), write_dir=str(folder))
    checksum_list(folder, without=("x01.apn", "x02.apn"))
    with serving(tmp_path / "site") as server:
        monkeypatch.setenv("SOMNOFLOW_PHYSIONET_URL", server.url)
        server.folder = folder
        yield server


def test_labels_that_are_served_but_not_listed_are_fetched_once_with_a_note(apnea_ecg):
    events = read_all("physionet://apnea-ecg")["x02"].events
    assert [event.type for event in events] == ["apnea-minute"] * 3 + ["clear-minute"] * 7
    apnea_ecg.requests.clear()
    (note,) = find_recordings("physionet://apnea-ecg").cohort_notes
    assert "not verified: 2 files, x01.apn to x02.apn" in note.text
    assert apnea_ecg.requests == ["/apnea-ecg/1.0.0/SHA256SUMS.txt"]


@pytest.mark.parametrize("answer", [None, b"<!DOCTYPE html><p>Please log in."])
def test_labels_that_are_not_served_either_are_named_in_a_warning(apnea_ecg, tmp_path, answer):
    (apnea_ecg.folder / "x02.apn").unlink()
    if answer:
        (apnea_ecg.folder / "x02.apn").write_bytes(answer)
    missing, unverified = find_recordings("physionet://apnea-ecg").cohort_notes
    assert missing.is_warning
    assert "x02.apn" in missing.text
    assert "not verified: x01.apn" in unverified.text
    assert not read_all("physionet://apnea-ecg")["x02"].events
    assert missing.text in ingest_here("physionet://apnea-ecg", tmp_path / "store").notes


def test_an_outage_is_not_taken_for_labels_that_do_not_exist(apnea_ecg):
    apnea_ecg.busy_for = ".apn"
    with pytest.raises(LocationError, match=r"x01\.apn.*503"):
        find_recordings("physionet://apnea-ecg")


def test_the_open_buckets_address_ignores_the_users_own_s3_settings(tmp_path, monkeypatch):
    """Only the address is looked at. No request is made."""
    own = f"http://{stack.HOST}:9"
    (tmp_path / "config").write_text(f"[profile lab]\nendpoint_url = {own}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "lab")
    monkeypatch.setenv("AWS_ENDPOINT_URL", own)
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", own)
    monkeypatch.delenv("SOMNOFLOW_PHYSIONET_ENDPOINT", raising=False)
    monkeypatch.setenv("SOMNOFLOW_PHYSIONET_BUCKET", "s3://lab/public")
    with pytest.raises(SettingsError, match="SOMNOFLOW_PHYSIONET_ENDPOINT"):
        physionet.address_of("physionet+s3://slpdb/1.0.0", DAT)
    monkeypatch.delenv("SOMNOFLOW_PHYSIONET_BUCKET")
    address = physionet.address_of("physionet+s3://slpdb/1.0.0", DAT)
    assert address == "https://physionet-open.s3.amazonaws.com/slpdb/1.0.0/slp01a.dat"


def test_a_mirror_has_its_own_endpoint_and_is_sent_no_keys(files, tmp_path, monkeypatch):
    folder = tmp_path / "mirror/lab/public/slpdb/1.0.0"
    folder.mkdir(parents=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    with serving(tmp_path / "mirror") as mirror, serving(tmp_path / "mirror") as own:
        monkeypatch.setenv("SOMNOFLOW_PHYSIONET_BUCKET", "s3://lab/public")
        monkeypatch.setenv("SOMNOFLOW_PHYSIONET_ENDPOINT", mirror.url)
        monkeypatch.setenv("AWS_ENDPOINT_URL", own.url)
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", own.url)
        assert read_all("physionet+s3://slpdb")["slp01a"].duration_s == 1800
    assert own.requests == []
    assert f"/lab/public/slpdb/1.0.0/{DAT}" in mirror.requests
    assert "Authorization" not in mirror.header_names


@pytest.mark.stack
def test_the_open_bucket_needs_no_credentials(files, bucket, monkeypatch):
    s3 = fsspec.filesystem("s3")
    s3.pipe({f"lab/public/slpdb/1.0.0/{name}": content for name, content in files.items()})
    public = {"Action": ["s3:GetObject"], "Resource": ["arn:aws:s3:::lab/public/*"]}
    policy = {
        "Version": "2012-10-17",
        "Statement": [{"Effect": "Allow", "Principal": "*"} | public],
    }
    s3.call_s3("put_bucket_policy", Bucket="lab", Policy=json.dumps(policy))
    monkeypatch.setenv("SOMNOFLOW_PHYSIONET_ENDPOINT", os.environ["AWS_ENDPOINT_URL"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    assert read_all("physionet+s3://slpdb")["slp01a"].duration_s == 1800
