"""The deployments, on the whole local stack: launched by API, from the UI and by a schedule."""

import re
import time

import local
import pytest
import s3fs
import stack
from playwright.sync_api import TimeoutError as PlaywrightTimeout
from playwright.sync_api import expect
from prefect_api import api_client, finished, launch
from support import somnoflow

from somnoflow.flows.jobs import JOBS
from somnoflow.simulation import write_cohort

pytestmark = pytest.mark.stack
ODD = "<b>[x](y)|*z*"


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohorts") / "nights"
    write_cohort(folder, people=4, nights=2, hours=1.5, with_events=True)
    return folder


@pytest.fixture(scope="module")
def environment(nights, tmp_path_factory):
    with local.whole_stack(tmp_path_factory.mktemp("stack"), 2) as own:
        for path in nights.glob("*_night1*.*"):
            bucket(own).put_file(path, f"lab/raw/{path.name}")
        bucket(own).pipe_file(f"lab/raw/{ODD}.edf", b"nonsense" * 100, mode="overwrite")
        done = somnoflow(
            "ingest", "s3://lab/raw", "--store", "s3://lab/store", "--cohort", "lab", **own
        )
        assert done.returncode == 3, done.stdout + done.stderr
        yield own


def bucket(environment):
    keys = {"key": environment["AWS_ACCESS_KEY_ID"], "secret": environment["AWS_SECRET_ACCESS_KEY"]}
    return s3fs.S3FileSystem(endpoint_url=environment["AWS_ENDPOINT_URL"], **keys)


@pytest.fixture
def api(environment):
    with api_client(environment["PREFECT_API_URL"]) as client:
        yield client


def runs_of(api, deployment, *states):
    """Waits for a run in one of these states. Gives all that have started, oldest first."""
    query = {
        "flow_runs": {"deployment_id": {"any_": [deployment["id"]]}},
        "sort": "EXPECTED_START_TIME_ASC",
    }
    for _ in range(400):
        runs = [
            one
            for one in api.post("/flow_runs/filter", json=query).json()
            if one["state_type"] != "SCHEDULED"
        ]
        assert not [one["state"] for one in runs if one["state_type"] in ("FAILED", "CRASHED")]
        if all(state in [one["state_type"] for one in runs] for state in states):
            return runs
        time.sleep(1)
    raise TimeoutError


def submit(page):
    """Again if need be: the UI does not ask a busy server twice, and its notice soon fades."""
    outcomes = []
    for _ in range(4):
        try:
            with page.expect_response("**/create_flow_run", timeout=30_000) as answer:
                page.get_by_role("button", name="Submit").click()
        except PlaywrightTimeout:
            outcomes.append("no request")
            continue
        if answer.value.ok:
            return
        outcomes.append(answer.value.text())
    pytest.fail(f"the form made no run: {outcomes}")


def test_a_sweep_is_launched_from_the_form_and_shows_its_artifacts(environment, api, browser):
    site = environment["PREFECT_API_URL"].removesuffix("/api")
    deployment = api.get("/deployments/name/somnoflow-sweep/sweep").json()
    signed = deployment["parameters"] | {"settings": {"buckets": {"signed_link_hours": 1}}}
    api.patch(f"/deployments/{deployment['id']}", json={"parameters": signed}).raise_for_status()
    page = browser.new_page()
    page.set_default_timeout(60_000)
    page.goto(f"{site}/v2/deployments")
    page.get_by_role("link", name="sweep", exact=True).click()
    page.get_by_role("button", name="Run", exact=True).click()
    page.get_by_role("menuitem", name="Custom run").click()
    page.get_by_role("textbox", name="store").first.fill("s3://lab/store")
    page.get_by_role("button", name="Select sweep").click()
    page.get_by_role("option", name="quick").click()
    page.get_by_role("button", name="Select tasks").first.click()
    page.get_by_role("option", name="stages4").click()
    page.keyboard.press("Escape")
    expect(page.get_by_role("option", name="stages4")).to_be_hidden()
    submit(page)
    (run,) = runs_of(api, deployment, "COMPLETED")
    assert run["name"].startswith("sweep lab 20")

    def artifact(name):
        page.goto(f"{site}/v2/runs/flow-run/{run['id']}")
        page.get_by_text("Completed").first.wait_for()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_role("link", name=f"somnoflow-{name}").click()
        return page.get_by_role("tabpanel", name="Artifact", exact=True)

    plot = artifact("plot-1").locator("img")
    expect(plot).not_to_have_js_property("naturalWidth", 0, timeout=30_000)
    expected = {
        "leaderboard": r"SIMULATED.*lda\s*stages4",
        "exclusions": rf"lab\s*{re.escape(ODD)}\s*failed",
        "report": r"Open the report.*somnoflow report --store s3://lab/store --run \w+",
    }
    for name, pattern in expected.items():
        panel = artifact(name)
        expect(panel).to_contain_text(
            re.compile(pattern, re.S), use_inner_text=True, timeout=30_000
        )
    page.goto(panel.get_by_role("link", name="Open the report").get_attribute("href"))
    expect(page.get_by_role("heading", name="Sweep: lab")).to_be_visible()
    page.close()


QUICK = {
    "reprocess": {"sweep": {"models": [{"model": "lda"}], "seed": 1}},
    "sweep": {"sweep": {"models": [{"model": "sklearn.naive_bayes:GaussianNB"}]}},
    "individualize": {"individualize": {"model": "lda"}},
    "train": {"train": {"model": "lda"}},
}


@pytest.mark.parametrize(
    "job", [job for job in JOBS.values() if job.deployment], ids=lambda job: job.name
)
def test_every_deployment_runs_its_tasks_on_the_cluster(api, job):
    run = launch(api, f"somnoflow-{job.name}/{job.deployment}", settings=QUICK.get(job.name, {}))
    state = finished(api, run)
    assert state["type"] == "COMPLETED", state["message"]
    query = {"flow_runs": {"id": {"any_": [run]}}}
    assert api.post("/task_runs/count", json=query).json() > 0
    artifacts = api.post("/artifacts/filter", json=query).json()
    assert artifacts
    assert "X-Amz-Signature" not in str(artifacts)
    assert {bar["data"] for bar in artifacts if bar["type"] == "progress"} <= {100}
    if job.name == "apply":
        assert "Recordings: 4 of 4" in [artifact["description"] for artifact in artifacts]


@pytest.mark.slow
def test_a_served_schedule_picks_up_only_the_new_recording_and_never_overlaps(
    environment, api, nights, tmp_path
):
    in_checkout = {
        one["name"]: one["id"] for one in api.post("/deployments/filter", json={}).json()
    }
    for number in in_checkout.values():
        api.delete(f"/deployments/{number}")
    for path in nights.glob("sim001_night2*.*"):
        bucket(environment).put_file(path, f"lab/raw/{path.name}")
    serve = [
        "somnoflow",
        "serve",
        "--source",
        "s3://lab/raw",
        "--store",
        "s3://lab/store",
        "--cohort",
        "lab",
    ]
    # More often than any machine can finish the first run, so that one must be cancelled.
    serve += ["--sweep", "quick", "--cron", "* * * * * */8"]
    log = tmp_path / "serve.log"
    own = environment | {"PREFECT_HOME": str(tmp_path)}
    with stack.service(serve, log, own, lambda: b"being served" in log.read_bytes()):
        deployments = api.post("/deployments/filter", json={}).json()
        assert {one["name"] for one in deployments if one["work_pool_name"] is None} == set(
            in_checkout
        )
        runs = runs_of(
            api,
            api.get("/deployments/name/somnoflow-reprocess/nightly").json(),
            "COMPLETED",
            "CANCELLED",
        )
    first = next(run for run in runs if run["state_type"] == "COMPLETED")
    query = {"flow_runs": {"id": {"any_": [first["id"]]}}}
    tasks = [one["name"] for one in api.post("/task_runs/filter", json=query).json()]
    assert [name for name in tasks if name.startswith(("sim", "<"))] == ["sim001_night2"]
    artifacts = {
        one["key"]: one["data"] for one in api.post("/artifacts/filter", json=query).json()
    }
    assert artifacts["somnoflow-changes"].endswith("| --- | --- |\n| sim001&#95;night2 | new |")
