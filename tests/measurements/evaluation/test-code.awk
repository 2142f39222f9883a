# Prints FILE:LINE for each line of formatted Rust that is only for tests, and PATH. and PATH/ for
# such a module that has files of its own.

FNR == 1 { is_inside = 0 }

!is_inside && /^[ \t]*#\[(test|cfg\(test\))\]/ {
    is_inside = 1
    indent = $0
    sub(/#.*/, "", indent)
}

is_inside {
    print FILENAME ":" FNR
    if ($0 ~ "^" indent "(pub )?mod [a-z_]+;") {
        folder = FILENAME
        sub(/(\/(lib|mod))?\.rs$/, "", folder)
        name = $NF
        sub(/;/, "", name)
        print folder "/" name ".\n" folder "/" name "/"
    }
    if ($0 ~ "^" indent "([^ \t#/].*)?[;}]$") is_inside = 0
}
