"""Analysing one new recording with trained models, from finding its rest to its summary.

Start at `night.stage_night`, which `somnoflow stage`, `somnoflow apply` and the notebook functions
all call. Everything here takes a recording in memory and gives tables and warnings.

Not here: the models and their fitting (`models`), saving and loading them (`models.files`), finding
files and writing results (`api`), and plots and pages (`report`).
"""
