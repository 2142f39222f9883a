//! Parsers that look for keywords.

use crate::bug;

pub fn request_line(line: &str) {
    let mut parts = line.split(' ');
    if let (Some("DELETE"), Some(path), Some("HTTP/1.1")) =
        (parts.next(), parts.next(), parts.next())
        && path.starts_with("/admin")
    {
        bug("request_line");
    }
}

pub fn sql_statement(statement: &str) {
    let mut words = statement.split_whitespace();
    let mut eat = |keyword| words.next().is_some_and(|word| word.eq_ignore_ascii_case(keyword));
    if eat("drop") && eat("table") && eat("if") && eat("exists") {
        bug("sql_statement");
    }
}

pub fn settings(text: &str) {
    let (mut is_fast, mut is_logged) = (false, true);
    for (key, value) in text.split(';').filter_map(|entry| entry.split_once('=')) {
        match key.trim() {
            "mode" => is_fast = value == "fast",
            "log" => is_logged = value != "off",
            _ => return,
        }
    }
    if is_fast && !is_logged {
        bug("settings");
    }
}

pub fn markup(page: &str) {
    if let Some(start) = page.find("<!--")
        && let Some((comment, _)) = page[start + 4..].split_once("-->")
        && comment.contains("<script")
    {
        bug("markup");
    }
}
