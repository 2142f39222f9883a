//! Finds the doctests in an item's documentation.

use anyhow::Result;
use molerun_explorer::source::Node;
use molerun_support::read_source;
use syn::spanned::Spanned;
use syn::{Expr, LitStr};

use super::builds::Builds;

/// A code block is a doctest if its fence has no tag, or starts with one of these tags, with
/// `ignore-TARGET` or with `editionYEAR`.
const RUST_TAGS: [&str; 7] = [
    "rust",
    "ignore",
    "no_run",
    "should_panic",
    "compile_fail",
    "test_harness",
    "standalone_crate",
];

/// The numbers of the lines at which an item's doctests start, as rustdoc counts them.
pub fn doctest_lines(node: &Node, builds: &Builds<'_>) -> Result<Vec<usize>> {
    let mut lines = Vec::new();
    'attributes: for attribute in &node.item.attributes {
        let Some(value) = attribute.value("doc") else { continue };
        for predicate in attribute.conditions.iter().flatten() {
            if builds.evaluate(predicate)?.is_empty() {
                continue 'attributes;
            }
        }
        let included = || {
            let Expr::Macro(call) = value else { return None };
            let path: LitStr = call.mac.parse_body().ok()?;
            let file = node.scope.file.with_file_name(path.value());
            call.mac.path.is_ident("include_str").then(|| read_source(&file.to_string_lossy()))?
        };
        let text = attribute.text("doc").or_else(included).unwrap_or_default();
        let first = attribute.meta.path().span().start().line;
        lines.extend((first..).zip(text.lines().map(str::to_owned)));
    }
    Ok(opening_fences(&lines))
}

/// The numbers of the lines of Markdown that open a doctest. Each of `lines` comes with its number.
fn opening_fences(lines: &[(usize, String)]) -> Vec<usize> {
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
