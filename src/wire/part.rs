//! The headers of one part of a multipart form, and the names in them.

use std::collections::BTreeMap;

use encoding_rs::Encoding;
use http::HeaderName;
use percent_encoding::percent_decode_str;

use super::form::FormError;
use super::form_charset::{Charsets, declared_charset};
use super::header::{self, latin1, parse_header};
use crate::syntax::decode::encoding_named;

const DISPOSITION: &str = "content-disposition";
/// Each header and each parameter costs as much as a field, and a browser sends two of each.
const MAX_HEADERS: usize = 16;
const MAX_PARAMETERS: usize = 16;

/// A part's headers. They are still bytes, since a later part may name their charset.
pub struct Part {
    headers: Vec<(HeaderName, Vec<u8>)>,
    /// The names as they are when no charset is known.
    guessed: Names,
}

#[derive(Clone, Default)]
pub struct Names {
    pub field: String,
    pub file: Option<String>,
}

impl Part {
    /// Takes what stands between a boundary and the empty line.
    pub fn from_head(head: &[u8]) -> Result<Self, FormError> {
        let malformed = |cause: &str| FormError::Malformed(cause.into());
        let mut lines = head.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
        if lines.next().is_some_and(|padding| !padding.is_empty()) {
            return Err(malformed("a boundary has text after it"));
        }
        let mut headers: Vec<(HeaderName, Vec<u8>)> = Vec::new();
        for line in lines {
            if let ([b' ' | b'\t', ..], Some((_, folded))) = (line, headers.last_mut()) {
                folded.extend_from_slice(line);
                continue;
            }
            if headers.len() == MAX_HEADERS {
                return Err(malformed(&format!("a part has more than {MAX_HEADERS} headers")));
            }
            let header = memchr::memchr(b':', line).and_then(|colon| {
                let name = HeaderName::from_bytes(&line[..colon]).ok()?;
                Some((name, line[colon + 1..].trim_ascii().to_vec()))
            });
            headers.push(header.ok_or_else(|| malformed("a part has a line that is no header"))?);
        }
        if headers.iter().any(|(_, value)| value.iter().any(|byte| matches!(byte, 0 | b'\r'))) {
            return Err(malformed("a part's header has a control character"));
        }
        let parameters = |(_, value): &(HeaderName, Vec<u8>)| {
            header::parameters(&latin1(value)).take(MAX_PARAMETERS + 1).count()
        };
        if headers.iter().map(parameters).sum::<usize>() > MAX_PARAMETERS {
            return Err(malformed(&format!("a part has more than {MAX_PARAMETERS} parameters")));
        }
        let part = Self { headers, guessed: Names::default() };
        if part.header(DISPOSITION).is_none() {
            return Err(malformed("a part has no Content-Disposition"));
        }
        let guessed = part.read_names(&Charsets::default());
        Ok(Self { guessed: guessed.ok_or_else(|| malformed("a part has no name"))?, ..part })
    }

    fn header(&self, wanted: &str) -> Option<&[u8]> {
        self.headers.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_slice())
    }

    fn parameters(&self, charsets: &Charsets) -> BTreeMap<String, String> {
        parse_header(&charsets.decode(self.header(DISPOSITION).unwrap_or_default())).1
    }

    pub fn is_upload(&self) -> bool {
        self.guessed.file.is_some()
    }

    pub fn names(&self, charsets: &Charsets) -> Names {
        // An escape starts a name in ISO-2022-JP.
        let is_plain = |header: &[u8]| header.is_ascii() && !header.contains(&0x1b);
        if self.header(DISPOSITION).is_some_and(is_plain) {
            return self.guessed.clone();
        }
        self.read_names(charsets).unwrap_or_else(|| self.guessed.clone())
    }

    fn read_names(&self, charsets: &Charsets) -> Option<Names> {
        let parameters = self.parameters(charsets);
        let plain = |name| parameters.get(name).map(|text| unescape(text));
        let extended = parameters.get("filename*").and_then(|text| extended_value(text));
        let file =
            [extended, plain("filename")].into_iter().flatten().find(|name| !name.is_empty());
        Some(Names { field: plain("name")?, file })
    }

    pub fn headers(&self, charsets: &Charsets) -> Vec<(&str, String)> {
        self.headers.iter().map(|(name, value)| (name.as_str(), charsets.decode(value))).collect()
    }

    /// The charset that the part declares for its content.
    pub fn charset(&self) -> Option<&'static Encoding> {
        declared_charset(&latin1(self.header("content-type")?))
    }
}

/// Undoes `%22`, `%0D` and `%0A`. Browsers escape these three in a name, and not `%` itself.
fn unescape(name: &str) -> String {
    name.replace("%22", "\"").replace("%0D", "\r").replace("%0A", "\n")
}

/// `UTF-8'language'text` (RFC 8187).
fn extended_value(value: &str) -> Option<String> {
    let (charset, rest) = value.split_once('\'')?;
    let bytes: Vec<u8> = percent_decode_str(rest.split_once('\'')?.1).collect();
    let text = encoding_named(charset)?.decode_without_bom_handling_and_without_replacement(&bytes);
    text.map(Into::into)
}
