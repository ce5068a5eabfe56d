# From this folder: conda env create --file environment.yml
name: spmoe
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - pip
  - pip:
      - .
