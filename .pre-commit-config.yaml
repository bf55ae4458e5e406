# `make hooks` installs these. They run the tools of .venv, whose versions constraints.txt pins,
# so activate it before you commit. They download nothing.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types: [python]
      - id: no-recordings
        name: Recordings must not be committed
        entry: These look like recordings. Keep them outside the repository.
        language: fail
        files: '(?i)\.(edf|bdf|rec|hea|dat|fit)(\.gz)?$'
      # These check the whole package and are slow, so they wait for a push.
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        types: [python]
        pass_filenames: false
        stages: [pre-push]
      - id: import-linter
        name: import-linter
        entry: lint-imports
        language: system
        types: [python]
        pass_filenames: false
        stages: [pre-push]
default_install_hook_types: [pre-commit, pre-push]
default_stages: [pre-commit]
