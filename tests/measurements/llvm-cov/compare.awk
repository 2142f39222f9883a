# Compares two LCOV files, llvm-cov's and then molerun's, over the source files in `folder` outside
# tests/. It prints the totals, writes each line that differs to `list`, and fails unless `bar` percent
# of the lines that both count agree.

FNR == 1 { tool = FILENAME == ARGV[1] ? "llvm-cov" : "molerun" }

/^SF:/ {
    file = substr($0, 4)
    is_compared = index(file, folder) == 1 && index(file, folder "tests/") != 1
    if (is_compared) files[file]
}

/^DA:/ && is_compared {
    split(substr($0, 4), fields, ",")
    verdicts[tool, file, fields[1]] = fields[2] == 0 ? "missed" : "covered"
}

END {
    printf "" >list
    for (file in files) {
        for (line = 1; (getline text <file) > 0; line++) {
            theirs = verdicts["llvm-cov", file, line]
            ours = verdicts["molerun", file, line]
            if (theirs != "" && ours != "") {
                both++
                agreeing += theirs == ours
            } else {
                only_theirs += theirs != ""
                only_ours += ours != ""
            }
            if (theirs != ours) {
                printf "llvm-cov %-7s molerun %-7s %s:%d: %s\n", theirs ? theirs : "-", ours ? ours : "-",
                    substr(file, length(folder) + 1), line, text >list
            }
        }
        close(file)
    }
    printf "%s: %d of the %d lines that both count agree (%.1f%%); only llvm-cov counts %d, and only molerun %d\n",
        package, agreeing, both, both ? 100 * agreeing / both : 0, only_theirs, only_ours
    exit !(both > 0 && 100 * agreeing >= bar * both)
}
