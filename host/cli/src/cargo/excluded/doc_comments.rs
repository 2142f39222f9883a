//! Finds the doctests in an item's documentation.

/// The words of a code fence that leave its block a doctest, apart from those with a suffix.
const RUST_TAGS: [&str; 7] = [
    "rust",
    "ignore",
    "no_run",
    "should_panic",
    "compile_fail",
    "test_harness",
    "standalone_crate",
];

/// The numbers of the lines that open a doctest. Each of `lines` comes with its number.
pub fn doctest_lines(lines: &[(usize, String)]) -> Vec<usize> {
    let (mut found, mut open_fence) = (Vec::new(), None);
    for (number, line) in lines {
        let line = line.trim();
        let tags = line.trim_start_matches(['`', '~']);
        let fence = &line[..line.len() - tags.len()];
        match open_fence {
            _ if fence.len() < 3 => {}
            Some(opening) if fence.starts_with(opening) && tags.is_empty() => open_fence = None,
            Some(_) => {}
            None => {
                open_fence = Some(fence);
                found.extend(is_rust(tags).then_some(*number));
            }
        }
    }
    found
}

fn is_rust(tags: &str) -> bool {
    let first = tags.split([',', ' ', '\t']).find(|tag| !tag.is_empty());
    first.is_none_or(|tag| {
        RUST_TAGS.contains(&tag) || tag.starts_with("ignore-") || tag.starts_with("edition")
    })
}
