//! URL paths: one spelling for each, and safe ways back into a URL.

use std::sync::LazyLock;

use http::StatusCode;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use regex::{Captures, Regex};

use crate::syntax::decode::lenient;

pub const IN_QUERY: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');
pub const IN_PATH: &AsciiSet = &IN_QUERY
    .remove(b'@')
    .remove(b':')
    .remove(b',')
    .remove(b'+')
    .remove(b'=')
    .remove(b'!')
    .remove(b'$')
    .remove(b'&')
    .remove(b';');

/// Decodes a request's path and puts it in normal form.
pub fn decode(raw: &str) -> Result<String, StatusCode> {
    // As in Apache, so that a proxy in front and this server agree on where segments end.
    if raw.contains("%2f") || raw.contains("%2F") {
        return Err(StatusCode::NOT_FOUND);
    }
    normalize(&lenient(&percent_decode_str(raw).collect::<Vec<_>>()))
}

/// Like [`decode`], but gives a path also for one that is refused, for an error document to show.
pub fn as_shown(raw: &str) -> String {
    let harmless = || raw.replace("%2f", "%252f").replace("%2F", "%252F").replace("%00", "%2500");
    decode(raw).or_else(|_| decode(&harmless())).unwrap_or_else(|_| "/".into())
}

/// Resolves `.`, `..` and repeated slashes. A slash at the end stays.
pub fn normalize(path: &str) -> Result<String, StatusCode> {
    if !path.starts_with('/') || path.contains('\0') {
        return Err(StatusCode::BAD_REQUEST);
    }
    let mut normal = String::with_capacity(path.len());
    let mut is_folder = false;
    for segment in path.split('/') {
        is_folder = matches!(segment, "" | "." | "..");
        if segment == ".." {
            normal.truncate(normal.rfind('/').ok_or(StatusCode::BAD_REQUEST)?);
        } else if !is_folder {
            normal.extend(["/", segment]);
        }
    }
    if is_folder {
        normal.push('/');
    }
    Ok(normal)
}

pub fn encode_path(path: &str) -> String {
    utf8_percent_encode(path, IN_PATH).to_string()
}

/// Fills `$1` and `${name}` in a rule's target, encoding each so that it stays one value.
pub fn substitute(template: &str, found: &Captures, encoded: &'static AsciiSet) -> String {
    static REFERENCE: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"\$(?:\$|([0-9])|\{([0-9A-Za-z_]+)\})").expect("the pattern is valid")
    });
    let filled = REFERENCE.replace_all(template, |reference: &Captures| {
        let Some(name) = reference.get(1).or(reference.get(2)) else { return "$".to_owned() };
        let group = name
            .as_str()
            .parse()
            .map_or_else(|_| found.name(name.as_str()), |number| found.get(number));
        utf8_percent_encode(group.map_or("", |group| group.as_str()), encoded).to_string()
    });
    filled.into_owned()
}
