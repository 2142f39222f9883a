//! Converts the cases of an older file to the newest version. Nothing else knows of versions.
//!
//! Each version has only added optional keys, so the newest types can read them all:
//!
//! | Version | Added |
//! |---|---|
//! | 2 | `root`, `export` and `args` in a setup |
//! | 3 | accepted cases, `cause` and `at` |
//! | 4 | `schedule` |
//! | 5 | `platform`, digests, `source`, `changed`, a case's own `setup`, and a setup's options and secrets |

use molerun_host::tooling::guest::{MAX_OBSERVED, OBSERVED_OVERFLOW};

use super::results::{mark_digest_unknown, shorten_message};
use super::subject_cases::Cases;

/// The version of the format in which molerun writes files of saved cases.
pub(super) const VERSION: u64 = 5;
/// The first version of the format of saved cases that stores a digest with each text that it cuts
/// short.
const FIRST_WITH_DIGESTS: u64 = 5;
/// Older files of saved cases cut an observed value's text at this many characters or more, or else
/// showed the cut by `..`.
const SHORTEST_UNMARKED_CUT: usize = 1000;

/// Converts the saved cases of one test or function from `version` of the file format to the newest.
pub(super) fn upgrade(saved: &mut Cases, version: u64) {
    if version >= FIRST_WITH_DIGESTS {
        return;
    }
    for case in &mut saved.cases {
        case.message = shorten_message(&case.message);
        if case.observed.len() == MAX_OBSERVED {
            case.observed.push((OBSERVED_OVERFLOW.to_owned(), String::new()));
        }
        for (name, value) in &mut case.observed {
            let may_be_cut = value.contains("..") || value.len() >= SHORTEST_UNMARKED_CUT;
            if may_be_cut || name == OBSERVED_OVERFLOW {
                mark_digest_unknown(value);
            }
        }
    }
}
