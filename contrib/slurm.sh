#!/usr/bin/env bash
#SBATCH --job-name=simcpu
#
# One task of a Slurm job array: runs one shard, and saves it as FOLDER/shard-I.json.
#
#   sbatch --wait --array=1-16 contrib/slurm.sh 16 shards dekker.s --mem pso --iters 1e10
#   simcpu merge shards
#
# To run shards again, change only --array: `simcpu merge` names the missing ones in its syntax.
# SIMCPU names the binary.
set -euo pipefail

if (($# < 3)) || [[ -z ${SLURM_ARRAY_TASK_ID:-} ]]; then
    echo "usage: sbatch --array=1-SHARDS $0 SHARDS FOLDER RUN-ARGUMENTS..." >&2
    exit 2
fi
shards=$1 folder=$2 index=$SLURM_ARRAY_TASK_ID
shift 2

# The shard gets its name only when it is whole, so a task that is killed leaves it missing.
mkdir -p -- "$folder"
part=$folder/shard-$index.part status=0
"${SIMCPU:-simcpu}" run "$@" --jobs "${SLURM_CPUS_PER_TASK:-1}" --shard "$index/$shards" >"$part" || status=$?
# A run that ends by itself has written its shard, even if it fails a check.
if ((status < 100)) && [[ -s $part ]]; then
    mv -- "$part" "$folder/shard-$index.json"
fi
exit "$status"
