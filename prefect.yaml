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
  - name: nightly
    entrypoint: somnoflow.flows.definitions.reprocess_flow
    work_pool: *pool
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

  - name: sweep
    entrypoint: somnoflow.flows.definitions.sweep_flow
    work_pool: *pool
    parameters: *on_a_stored_cohort

  - name: individualize
    entrypoint: somnoflow.flows.definitions.individualize_flow
    work_pool: *pool
    parameters: *on_a_stored_cohort

  - name: events
    entrypoint: somnoflow.flows.definitions.events_flow
    work_pool: *pool
    parameters: *on_a_stored_cohort

  - name: train
    entrypoint: somnoflow.flows.definitions.train_flow
    work_pool: *pool
    parameters: *on_a_stored_cohort

  - name: staging
    entrypoint: somnoflow.flows.definitions.apply_flow
    work_pool: *pool
    parameters: *on_a_stored_cohort
