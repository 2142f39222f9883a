# A Markdown table of `molerun explore --format json` files named PACKAGE.MODE.json.

def percent: if . == null then "-" else "\(. * 100 | round)%" end;
def mean: if length == 0 then null else add / length end;

# Of the explored function itself, and not of what it calls.
def share($what):
  (.functions[.name] // {}) | select((.[$what] // 0) > 0) | .[$what + "_covered"] / .[$what];

# It gave no case, or one that failed because of molerun and not of the code.
def is_tool_failure:
  (.cases | length == 0) or any(.cases[]; .outcome == "fail" and .kind == "tool");

def row($name):
  map(select(.skipped | not)) as $explored
  | (length - ($explored | length)) as $skipped
  | [$explored[] | share("lines")] as $lines
  | [$name, .[0].mode, length, $skipped, ($explored | map(select(is_tool_failure)) | length),
     ($lines | mean | percent), ($lines + [range($skipped) | 0] | mean | percent),
     ([$explored[] | share("branches")] | mean | percent),
     ([$explored[].cases[] | select(.kind == "panic")] | length),
     ([$explored[].seconds] | add // 0 | round)]
  | "| " + (map(tostring) | join(" | ")) + " |";

[inputs | . + (input_filename | capture("(?<package>[^/]*)\\.(?<mode>[a-z]+)\\.json$"))]
| "| package | mode | functions | skipped | failed | lines | lines, a skip as 0 | branches | panics | seconds |",
  "|---|---|--:|--:|--:|--:|--:|--:|--:|--:|",
  (group_by(.package)[] | group_by(.mode) | reverse[] | row(.[0].package)),
  (group_by(.mode) | reverse[] | row("all"))
