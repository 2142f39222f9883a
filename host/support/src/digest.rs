//! Shortens a long text so that comparing two shortened texts still compares the whole ones.

/// Comes between the start of a shortened text and its digest, which is followed by `]`.
pub const DIGEST_MARK: &str = " [digest ";
/// A digest has this many hexadecimal digits, which is 128 bits.
const DIGEST_DIGITS: usize = 32;

/// Returns `shown`, followed by a digest of `whole` unless `shown` is that whole text.
pub fn with_digest(shown: String, whole: &str) -> String {
    if shown == whole {
        return shown;
    }
    let digest = blake3::hash(whole.as_bytes()).to_hex();
    format!("{shown}{DIGEST_MARK}{}]", &digest[..DIGEST_DIGITS])
}
