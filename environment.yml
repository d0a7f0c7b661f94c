# For conda and Binder: the same exact versions that `make` installs.
name: qmodels
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r book/requirements.txt
      - -e .
