# Compares STEM.native.tsv with STEM.linux.tsv for one package. Its input is differences.tsv, and
# `compilers` lists the targets that start the compiler, which are counted apart.
# Exits with 0 if all agree, 3 if each difference is a known one, and 1 otherwise.

BEGIN { FS = "\t" }

function load(side, verdicts,    file, line, field, test, count) {
    file = stem "." side ".tsv"
    while ((getline line < file) > 0) {
        split(line, field, "\t")
        test = field[1] ": " field[2]
        if (!(test in target_of)) order[++tests] = test
        target_of[test] = field[1]
        verdicts[test] = field[3]
        count++
    }
    return count
}

function explain(test, detail,    i) {
    differing++
    for (i = 1; i <= known; i++) {
        if (test ~ "^(" pattern[i] ")$") return matched[i]++
    }
    report = report "  unexplained: " test detail "\n"
}

$1 "@" == substr(package, 1, index(package, "@")) { pattern[++known] = $2; cause[known] = $3 }

END {
    if (!load("native", native)) explain("(the native build)", " has failed")
    else if (!load("linux", linux)) explain("(the build)", " has failed")
    else for (i = 1; i <= tests; i++) {
        test = order[i]
        natively = test in native ? native[test] : "absent"
        here = test in linux ? linux[test] : "absent"
        # molerun also lists the tests that exist only for WASI, and the macros that make tests it lacks.
        if (natively == "absent" && here == "ignored") continue
        if (index(" " compilers " ", " " target_of[test] " ")) {
            apart++
            apart_agreeing += natively == here
        } else if (natively == here) {
            agreeing++
            passing += here == "ok"
        } else {
            explain(test, ": " natively " natively, " here " under molerun")
        }
    }
    printf "%s: %d agree, of which %d pass; %d differ", package, agreeing, passing, differing
    if (apart) printf "; apart, %d of %d agree that start the compiler", apart_agreeing, apart
    printf "\n"
    for (i = 1; i <= known; i++) {
        if (matched[i]) printf "  %d known: %s\n", matched[i], cause[i]
        else report = report "  no longer differs: " pattern[i] "\n"
    }
    printf "%s", report
    exit report != "" ? 1 : differing ? 3 : 0
}
