name: sgp-dolfinx
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - python-gmsh
  - c-compiler
  - make
  - matplotlib-base
  - numpy>=2
  - pydantic>=2.9
  - scipy
  - threadpoolctl
  - tqdm
  - pip
  - pip:
      - -e .
