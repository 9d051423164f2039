# Not yet run: neither this workflow nor the conda environment that it builds.
name: tests
on: [push, pull_request]
jobs:
  conda:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    defaults:
      run:
        shell: bash -el {0}
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-file: environment.yml
      - run: make test
