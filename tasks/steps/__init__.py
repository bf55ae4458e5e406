"""What a task does with one spec: load from the store, call the science, save.

A spec holds URLs, keys and settings, and never arrays. Plans make the specs and subprocesses run
the steps, so nothing here imports Prefect. When a step's results change, raise its version, or
stores will go on using the old results.
"""
