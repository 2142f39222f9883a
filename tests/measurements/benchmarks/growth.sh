#!/usr/bin/env bash
# Rows that check how a cost grows: ten times the size may take at most 12 times the time and memory.
#
# Each file in growth/ defines rows as functions named row_growth-NAME, and the row `growth` runs them
# all. Choose a size at which the larger run is mostly the work that is measured, and not start-up.
# shellcheck disable=SC2154 # the script `run` sets $root

readonly MOST_GROWTH=12

# grows SIZE ENTER: compares SIZE with ten times SIZE. `ENTER NAME SIZE` prepares the workload of
# that size, and enters it with `contender NAME ...`. The two workloads must not share files.
grows() {
    local small=$1 large=$(($1 * 10)) what size
    for what in time memory; do
        for size in "$small" "$large"; do "$2" "size $size" "$size"; done
        measure $what 3
        ratio "size $large" "size $small" '<=' $MOST_GROWTH
    done
}

for file in "$root"/tests/measurements/benchmarks/growth/*.sh; do
    # shellcheck source=/dev/null
    source "$file"
done

row_growth() {
    local row
    echo "every row of growth"
    for row in $(compgen -A function row_growth-); do
        printf '\n%s: ' "${row#row_}"
        cd "$work" || exit
        "$row"
    done
}
