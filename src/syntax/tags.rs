//! Tells a template from a file that only has `<%` in it.

use std::sync::LazyLock;

use regex::bytes::Regex;

/// Whether each `<%` merely starts a format such as `"<%s>"`, and no tag is ever closed.
pub fn has_only_formats(text: &[u8]) -> bool {
    static FORMAT: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?-u)<%(?:\(\w+\))?[-\d.]*[sdrif]\b").expect("the pattern is valid")
    });
    let starts = memchr::memmem::find_iter(text, b"<%").count();
    starts > 0
        && starts == FORMAT.find_iter(text).count()
        && memchr::memmem::find(text, b"%>").is_none()
}
