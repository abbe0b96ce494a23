//! LF, CRLF and CR all end a line.

pub fn line_end_length(text: &str) -> Option<usize> {
    ["\r\n", "\r", "\n"].into_iter().find(|end| text.starts_with(end)).map(str::len)
}

pub fn unify_line_ends(text: String) -> String {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}
