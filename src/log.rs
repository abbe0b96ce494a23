//! The error log: one entry for each event, on standard error.

use std::fmt::{Display, Write as _};

use rustix::io::{retry_on_intr, write};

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
    // Not through `stderr()`, whose lock may be taken for good in a forked child. A log that
    // cannot be written must not take requests down with it.
    let mut rest = line.as_bytes();
    while let Ok(written @ 1..) = retry_on_intr(|| write(rustix::stdio::stderr(), rest)) {
        rest = &rest[written..];
        if rest.is_empty() {
            return;
        }
    }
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
