# Turns the output of `cargo test` or `molerun test` into lines of TARGET, TEST and VERDICT.
# `code` is the command's exit code.

# A target that has no harness, or that stops before its last test, has a verdict of its own.
function close_target() {
    if (target != "" && (announced == 0 || seen < announced))
        print target "\t(the binary)\t" (has_failed || seen < announced ? "FAILED" : "ok")
    announced = seen = has_failed = in_details = 0
}

/^ +Running .*\.rs \(/ { close_target(); target = $2 == "unittests" ? $3 : $2; next }
/^ +Doc-tests / { close_target(); target = "doctests"; next }
/^error: (doc)?test failed/ { has_failed = 1 }
/^running [0-9]+ tests?$/ && !in_details { announced += $2 }
# What a failed test has printed is no verdict.
/^failures:$/ { in_details = 1 }
/^test result: / { in_details = 0 }

!in_details && match($0, /test .* \.\.\. (ok|FAILED|ignored)/) {
    line = substr($0, RSTART + 5, RLENGTH - 5)
    verdict = line
    sub(/.* \.\.\. /, "", verdict)
    sub(/( - should panic| - compile fail| - compile)? \.\.\. [A-Za-z]+$/, "", line)
    # Doctests that one macro writes share a name.
    if (++count[target, line] > 1) line = line " #" count[target, line]
    print target "\t" line "\t" verdict
    seen++
}

END {
    if (code != 0 && code != 101) has_failed = 1
    close_target()
}
