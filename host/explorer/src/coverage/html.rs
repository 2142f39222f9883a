//! Writes a coverage report as one HTML page. The page's data is JSON, which its script only ever shows as text.

use std::path::Path;

use molerun_support::read_source;
use serde_json::json;

use super::Report;

impl Report {
    /// Formats the report as a self-contained HTML page. The source files are read now, and the page names
    /// them relative to `root`.
    pub fn to_html(&self, root: &Path) -> String {
        let files = self.tallies().zip(self.files.values()).map(|((file, tally), lines)| {
            let name = Path::new(file).strip_prefix(root).unwrap_or(Path::new(file));
            let name = name.to_string_lossy();
            json!({ "name": name, "tally": tally, "source": read_source(file), "lines": lines })
        });
        let data = json!({ "sections": self.sections, "visitors": self.visitors, "files": files.collect::<Vec<_>>() });
        // Without a `<`, nothing in a string can end the script element.
        include_str!("page.html").replacen("DATA", &data.to_string().replace('<', "\\u003c"), 1)
    }
}
