# conda env create -f environment.yml, from this folder. The versions are those of constraints.txt.
# Run Snakemake from inside this environment. The rules use it as it is, and `--sdm conda` builds no copy.
name: pvf
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .
