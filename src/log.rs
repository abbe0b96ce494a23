//! The error log: one entry for each event, on standard error.

use std::fmt::{Display, Write as _};
use std::io::Write as _;

pub fn error(message: impl Display) {
    entry("error", "", message);
}

pub fn warning(message: impl Display) {
    entry("warning", "", message);
}

pub fn notice(message: impl Display) {
    entry("notice", "", message);
}

/// Writes an entry, tagged with the request that it is about, if any.
pub fn entry(level: &str, request: &str, message: impl Display) {
    let mut line = format!("{:.3} {level} [{}] ", jiff::Timestamp::now(), std::process::id());
    if !request.is_empty() {
        push_text(&mut line, &format!("[{request}] "));
    }
    push_text(&mut line, message.to_string().trim_end());
    line.push('\n');
    // A log that cannot be written must not take requests down with it.
    let _ = std::io::stderr().write_all(line.as_bytes());
}

/// Only an entry starts at the left margin, and nothing in one can drive a terminal.
fn push_text(line: &mut String, text: &str) {
    for character in text.chars() {
        match character {
            '\n' => line.push_str("\n    "),
            '\t' => line.push('\t'),
            _ if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') => {
                let _ = write!(line, "{}", character.escape_default());
            }
            _ => line.push(character),
        }
    }
}
