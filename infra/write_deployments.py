"""Write `prefect.yaml` from the registry of jobs: python infra/write_deployments.py"""

from pathlib import Path

from somnoflow.flows.jobs import JOBS, Job

PAGE = Path(__file__).parents[1] / "prefect.yaml"
_HEAD = """\
# `prefect deploy --all` registers these. docs/how-to/deploy.md says how to run them.
# infra/write_deployments.py writes this file, and your own copy of it is yours to edit.
name: somnoflow

definitions:
  pool: &pool
    name: somnoflow
  on_a_stored_cohort: &on_a_stored_cohort
    store: "{{ $SOMNOFLOW_STORE }}"
    cohort: "{{ $SOMNOFLOW_COHORT }}"

deployments:
"""
_ON_DEMAND = """\
    parameters: *on_a_stored_cohort
"""
_SCHEDULED = """\
    parameters:
      <<: *on_a_stored_cohort
      source: "{{ $SOMNOFLOW_SOURCE }}"
      # The cohort is made again with just what is given here, so add what it was ingested with:
      # dataset: shhs
      # settings: {ingest: {rules: [trim]}}
    schedules:
      - cron: "0 3 * * *"
        timezone: UTC
    # The flow itself cancels a run that is due while the last is still going. Prefect's limit
    # would too, but can stay taken for ever after a crash. This lifts any that is on record.
    concurrency_limit: null
"""


def render() -> str:
    return _HEAD + "\n".join(_deployment(job) for job in JOBS.values() if job.deployment)


def _deployment(job: Job) -> str:
    head = f"  - name: {job.deployment}\n    entrypoint: {job.entry_point}\n    work_pool: *pool\n"
    return head + (_SCHEDULED if job.scheduled else _ON_DEMAND)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
