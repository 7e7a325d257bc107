#!/bin/bash
# One fit on one node. The arguments are those of `dasksir fit`:
#
#   sbatch workflows/slurm/fit.sbatch cohort.zarr --pheno pheno.tsv --trait height --out height
#
# dasksir uses the cores and memory granted. After a time limit, submit the same line again.
#SBATCH --job-name=dasksir
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=04:00:00
#SBATCH --requeue

# With exec, Slurm's SIGTERM reaches dasksir itself.
exec dasksir fit "$@"
