# For conda and Binder. The dependencies themselves are listed once, in pyproject.toml.
name: plqsolve
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15  # cvxpy has no wheel for 3.15
  - pip
  - pip:
      - --editable .[book]
