# For `--software-deployment-method conda`. The ranges are pyproject.toml's, and spmoe itself comes
# from the install that runs Snakemake.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - pip
  - pip:
      - click>=8.2
      - filelock>=3.21.2
      - jinja2>=3.1
      - joblib>=1.4,<1.7
      - jsonschema>=4.23
      - matplotlib>=3.10
      - numba>=0.64,<0.69
      - numpy>=2.4.5
      - openpyxl>=3.1
      - pandas>=2.3.3
      - pillow>=11
      - platformdirs>=4.3
      - psutil>=6.1
      - pyarrow>=18
      - pyreadstat>=1.3
      - pyyaml>=6.0.3
      - scikit-learn>=1.6
      - scipy>=1.15
      - snakemake[reports]>=9.27,<9.28
      - snakemake-executor-plugin-slurm>=2.8,<2.9; sys_platform != 'win32'
      - threadpoolctl>=3.5
      - tqdm>=4.66
      - xlrd>=2.0.1
