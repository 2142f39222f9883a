//! Shows the result of `stat`.

/// A time after all that steps give to files, and before any time that a clock shows.
const RECENT: i64 = 1_500_000_000;

/// Describes what every Linux file system reports alike. A time that a step has set is shown exactly,
/// and one that came from the clock as `now`.
#[allow(clippy::useless_conversion, reason = "the widths of the fields depend on the target")]
pub fn describe(status: &libc::stat) -> String {
    let kind = status.st_mode & libc::S_IFMT;
    let mut text = format!("mode {:o}", status.st_mode);
    if kind == libc::S_IFCHR {
        return text;
    }
    text += &format!(", {} links", status.st_nlink);
    if kind != libc::S_IFDIR {
        text += &format!(", {} bytes", status.st_size);
    }
    if kind == libc::S_IFREG {
        text += &format!(", {} blocks", status.st_blocks);
    }
    match i64::from(status.st_mtime) {
        seconds @ ..RECENT => text + &format!(", modified {seconds}.{:09}", status.st_mtime_nsec),
        _ => text + ", modified now",
    }
}
