#!/usr/bin/env bash
# How the cost of saving cases grows.
# shellcheck disable=SC2154 # the script `run` sets $work

# many_exports COUNT: a module whose functions each have two cases.
many_exports() {
    echo '(module'
    seq -f '(func (export "f%g") (param i32) (result i32) (if (local.get 0) (then (return (i32.const 1)))) (i32.const 2))' "$1"
    echo ')'
}

enter_saved_cases() {
    local folder=$work/saved-cases-$2
    mkdir -p "$folder"
    many_exports "$2" >"$folder/m.wat"
    contender "$1" "^$2 explorations: " "$MOLERUN" explore --jobs 1 --cases "$folder" "$folder/m.wat"
}

row_growth-saved-cases() {
    echo "the functions that one exploration saves cases for"
    grows 200 enter_saved_cases
}
