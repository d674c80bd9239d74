#!/usr/bin/env bash
# Runs the shards of one run with GNU parallel, and prints the merged result.
#
#   contrib/parallel.sh SHARDS RUN-ARGUMENTS... [-- MERGE-ARGUMENTS...]
#   contrib/parallel.sh 16 dekker.s --mem pso --iters 1e8 -- --format json
#
# SIMCPU names the binary. GNU parallel reads its own options, such as --sshlogin, from PARALLEL.
set -euo pipefail

if (($# < 2)); then
    echo "usage: $0 SHARDS RUN-ARGUMENTS... [-- MERGE-ARGUMENTS...]" >&2
    exit 2
fi
simcpu=${SIMCPU:-simcpu} shards=$1 run=()
shift
while (($#)) && [[ $1 != -- ]]; do
    run+=("$1")
    shift
done
(($#)) && shift

seq "$shards" | parallel --quote "$simcpu" run "${run[@]}" --jobs 1 --shard "{}/$shards" | "$simcpu" merge - "$@"
