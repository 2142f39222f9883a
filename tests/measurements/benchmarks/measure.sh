#!/usr/bin/env bash
# Runs contenders in turns, checks the output of every run, and reports ratios of medians.
# shellcheck disable=SC2154 # tests/measurements/benchmarks/run sets $work

contenders=()
declare -A command_of expected_of samples_of
unit=
misses=0

fail() {
    echo "error: $*" >&2
    exit 2
}

# contender NAME EXPECTED COMMAND...: enters a command for the next measurement. Each of its runs
# must succeed and print a line that matches the extended regular expression EXPECTED.
contender() {
    contenders+=("$1")
    expected_of[$1]=$2
    command_of[$1]=$(printf '%q ' "${@:3}")
}

# run_once NAME [WRAPPER...]: sets $elapsed, in microseconds.
run_once() {
    local name=$1 status=0 start
    shift
    rm -f "$work/output"
    start=${EPOCHREALTIME/./}
    eval '"$@"' "${command_of[$name]}" </dev/null >"$work/output" 2>&1 || status=$?
    elapsed=$((${EPOCHREALTIME/./} - start))
    if [ $status != 0 ] || ! grep -Eq -- "${expected_of[$name]}" "$work/output"; then
        tail -n 20 "$work/output" >&2
        fail "$name exited with $status; expected 0 and '${expected_of[$name]}' from ${command_of[$name]}"
    fi
}

# measure time|memory ROUNDS [BEFORE...]: measures the contenders that were entered, and runs BEFORE
# ahead of each run. The order is reversed in every other round, so that drift favours nobody.
measure() {
    local what=$1 rounds=${ROUNDS:-$2} round turn name last=$((${#contenders[@]} - 1))
    shift 2
    samples_of=()
    # By default two rounds are not counted: molerun optimises a module that ran long on its next run.
    for ((round = -${warmups:-2}; round < rounds; round++)); do
        for ((turn = 0; turn <= last; turn++)); do
            name=${contenders[round % 2 ? last - turn : turn]}
            "$@"
            if [ "$what" = time ]; then
                run_once "$name"
                unit=ms sample=$elapsed
            else
                run_once "$name" "$(type -P time)" --format %M --output "$work/peak"
                unit=MB sample=$(($(<"$work/peak") * 1024 / 1000))
            fi
            if ((round >= 0)); then samples_of[$name]+="$sample "; fi
        done
    done
    for name in "${contenders[@]}"; do
        # shellcheck disable=SC2046 # three numbers
        printf "  %-36s %9.1f $unit  (%.1f to %.1f, $rounds runs)\n" "$name" $(summary "$name")
    done
    contenders=()
}

# Prints the median, the minimum and the maximum of a contender's samples.
summary() {
    tr ' ' '\n' <<<"${samples_of[$1]% }" | sort -n | awk '
        { sample[NR] = $1 / 1000 }
        END { print (sample[int((NR + 1) / 2)] + sample[int(NR / 2) + 1]) / 2, sample[1], sample[NR] }'
}

# ratio A B ['<='|'>=' TARGET]: prints A over B from the last measurement, and judges it.
ratio() {
    awk -v label="$1 / $2" -v a="$(summary "$1")" -v b="$(summary "$2")" -v bound="${3-}" -v target="${4-}" '
        BEGIN {
            split(a, over); split(b, under)
            ratio = over[1] / under[1]
            met = bound == "" || (bound == "<=" ? ratio <= target + 0 : ratio >= target + 0)
            printf "  => %s = %.2f (minima: %.2f)", label, ratio, over[2] / under[2]
            if (bound != "") printf ", target %s %s: %s", bound, target, met ? "met" : "MISSED"
            print ""
            exit !met
        }' || misses=$((misses + 1))
}
