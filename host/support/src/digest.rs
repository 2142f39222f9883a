//! Shortens a long text so that comparing two shortened texts still compares the whole ones.

/// The separator in `START [digest HEX]`, the form to which a long text is shortened so that
/// comparing two shortened texts still compares the whole ones.
pub const DIGEST_MARK: &str = " [digest ";
/// The hash that is appended to a shortened text, to stand for the whole, has this many hexadecimal
/// digits, which is 128 bits.
const DIGEST_DIGITS: usize = 32;

/// Appends a hash of the text `whole` to `shown`, its shortened form, so that comparing shortened
/// texts still compares the whole ones. Nothing is appended if the two are equal.
pub fn with_digest(shown: String, whole: &str) -> String {
    if shown == whole {
        return shown;
    }
    let digest = blake3::hash(whole.as_bytes()).to_hex();
    format!("{shown}{DIGEST_MARK}{}]", &digest[..DIGEST_DIGITS])
}
