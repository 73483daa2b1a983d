# From the repository's root: conda env create -f environment.yml
name: m5c
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      # The one list of dependencies is in pyproject.toml.
      - -e .
