# snakemake --profile slurm; needs the package snakemake-executor-plugin-slurm.
executor: slurm
jobs: 20
latency-wait: 60
retries: 1
default-resources:
  mem_mb: 8000
  runtime: 240
