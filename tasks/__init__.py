"""Prefect's tasks: the work that Dask workers do.

Each job's module here has the `@task`s that its flow maps. A task takes a `Batch` of specs, and
runs the step of the same name from `steps/` on each, in a subprocess that can be stopped.
"""
