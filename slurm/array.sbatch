#!/usr/bin/env bash
# The planned tasks as a job array, with no driver. `gstars submit` does all three steps for you.
#   gstars plan configs/array.yaml --output DIR
#   work=$(sbatch --parsable --array=1-20 slurm/array.sbatch DIR)
#   sbatch --dependency="afterany:${work%%;*}" slurm/reduce.sbatch DIR
# To repeat only some shards, give their total too: sbatch --array=3,7 slurm/array.sbatch DIR 20
#SBATCH --job-name=gstars-work
#SBATCH --output=gstars-work-%A-%a.log
#SBATCH --array=1-4
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=01:00:00
set -euo pipefail

# Load modules or activate an environment here, if gstars is not on the PATH.
exec gstars work "${1:?give the run folder}" --shard "$SLURM_ARRAY_TASK_ID/${2:-$SLURM_ARRAY_TASK_MAX}"
