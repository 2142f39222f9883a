# One package's emitted tests and line coverage, from the outputs that `run` names.

# Each line under src/ as FILE:LINE, with whether it was reached.
def lines:
  reduce (split("\n")[]) as $line ({lines: {}};
    if $line | startswith("SF:") then .file = $line[3:]
    elif ($line | startswith("DA:")) and (.file | contains("/src/")) then
      ($line[3:] | split(",")) as [$number, $count] | .lines["\(.file):\($number)"] = ($count != "0")
    else . end)
  | .lines;

def count($outcome): [scan("test result: [^\n]*? (\\d+) \($outcome)")[0] | tonumber] | add // 0;

($cases_lcov | lines) as $cases | ($own_lcov | lines) as $suite
| ($tests | split("\n") | map({key: ., value: true}) | from_entries) as $for_tests
| ($for_tests | keys | map(select(endswith("/") or endswith(".")))) as $test_modules
# A generic function has lines only where it is instantiated, so both are held to the union.
| [$cases + $suite | keys[] | select($for_tests[.] or any(startswith($test_modules[]); .) | not)] as $all
| {
    $package,
    cases: [$explored[].cases[]] | length,
    passed: $native | count("passed"),
    ignored: $native | count("ignored"),
    failed: (($native | count("failed")) + ($simulated | count("failed"))),
    passed_simulated: (if $simulated == "" then 0 else ($simulated | count("passed")) - ($native | count("passed")) end),
    lines: $all | length,
    by_cases: [$all[] | select($cases[.])] | length,
    by_suite: [$all[] | select($suite[.])] | length,
    by_both: [$all[] | select($cases[.] or $suite[.])] | length,
    suite_passed: $own | count("passed"),
    suite_failed: $own | count("failed"),
  }
