# The checks of CI's lint stage, at the versions in environment/pins.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ./run exec ruff check --fix --force-exclude
        language: system
        types: [python]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: ./run exec ruff format --force-exclude
        language: system
        types_or: [python, markdown]
        require_serial: true
      - id: mypy
        name: mypy
        entry: ./run exec mypy
        language: system
        files: ^kalman_estimator/.*\.py$
        pass_filenames: false
