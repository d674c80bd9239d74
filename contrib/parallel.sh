#!/usr/bin/env bash
# Runs the shards of one run with GNU parallel, and prints the merged result.
#
#   contrib/parallel.sh SHARDS RUN-ARGUMENTS... [-- MERGE-ARGUMENTS...]
#   contrib/parallel.sh 16 dekker.s --mem pso --iters 1e8 -- --format json
#
# The exit status is that of `simcpu merge`, which also gets a --check among the RUN-ARGUMENTS.
# SIMCPU names the binary. GNU parallel reads its own options, such as --sshlogin, from PARALLEL.
set -euo pipefail

if (($# < 2)); then
    echo "usage: $0 SHARDS RUN-ARGUMENTS... [-- MERGE-ARGUMENTS...]" >&2
    exit 2
fi
simcpu=${SIMCPU:-simcpu} shards=$1 run=() check=()
shift
while (($#)) && [[ $1 != -- ]]; do
    run+=("$1")
    [[ $1 == --check || $1 == --check=* ]] && check=("$1")
    shift
done
(($#)) && shift

# parallel gets whole commands as its input, since it would replace {} and ::: in its arguments.
command= quote="'\\''"
for word in "$simcpu" run "${run[@]}"; do
    command+="'${word//\'/$quote}' "
done

# Only merge can judge the whole run, and it names any shard that failed, so its status is ours.
set +o pipefail
for index in $(seq "$shards"); do
    printf '%s--jobs 1 --shard %s/%s\0' "$command" "$index" "$shards"
done | parallel --null | "$simcpu" merge - ${check[@]+"${check[@]}"} "$@"
