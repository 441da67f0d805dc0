//! Wording that the errors of all readers share.

/// What a failed download leaves in place of data, if the start of a text shows that it is such.
pub fn non_data(head: &str) -> Option<&'static str> {
    let start: String = head.trim_start().chars().take(14).collect::<String>().to_ascii_lowercase();
    if start.is_empty() {
        Some("is empty")
    } else if start.starts_with("<!doctype html") || start.starts_with("<html") {
        Some("is a web page, not data; the download may have needed a login")
    } else {
        None
    }
}

/// A piece of a user's file for an error message: in quotes, short, and without control characters.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 40;
    let shown: String = text.chars().take(SHOWN).map(|c| if c.is_control() { '?' } else { c }).collect();
    let rest = if text.chars().nth(SHOWN).is_some() { "..." } else { "" };
    format!("\"{shown}{rest}\"")
}
