# conda env create -f environment.yml && conda activate fracopt
name: fracopt
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - casadi>=3.7
  - cyipopt>=1.4
  - ipopt
  - matplotlib>=3.8
  - numpy>=1.26
  - openpyxl>=3.1.3
  - pandas>=2.2
  - psutil>=5.9
  - pyomo>=6.9.3
  - rich>=13
  - scipy>=1.15
  - threadpoolctl>=3.5
  - pip
  - pip:
      - -e .
