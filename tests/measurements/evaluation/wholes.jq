# A Markdown table of what whole.jq gives for each package.

def row:
  def share($part): "\($part * 100 / .lines | round)%";
  [.package, .cases, .passed, "\(.passed_simulated) of \(.ignored)", .failed, .lines,
   share(.by_cases), share(.by_suite), share(.by_both), "\(.suite_passed) of \(.suite_passed + .suite_failed)"]
  | "| " + (map(tostring) | join(" | ")) + " |";

def total: reduce (.[] | del(.package) | to_entries[]) as {$key, $value} ({package: "all"}; .[$key] += $value);

"| package | cases | pass natively | pass only under molerun | fail | lines | cases reach | own tests reach | together | own tests that pass |",
"|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|",
(sort_by(.package)[], total | row)
