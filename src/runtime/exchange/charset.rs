//! Output in a charset other than UTF-8.

use std::ops::Range;

use encoding_rs::{Encoding, UTF_8};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::hooks;
use crate::site::Site;
use crate::syntax::decode::encoding_named;

/// Under `legacy_bytes` a response that names no charset has the site's, so text agrees with bytes.
pub(super) fn legacy_charset(site: &Site, content_type: &str) -> Option<&'static Encoding> {
    let encoding = site.settings.encoding.filter(|_| site.settings.legacy_bytes)?.0;
    let is_always_utf8 = ["json", "event-stream"].iter().any(|kind| content_type.contains(kind));
    Some(encoding.output_encoding()).filter(|&encoding| encoding != UTF_8 && !is_always_utf8)
}

/// Encodes to the charset that a content type names.
pub enum Encoder {
    /// An incremental encoder.
    Python(Py<PyAny>),
    /// An encoding whose name only browsers know.
    Web(&'static Encoding),
}

impl Encoder {
    /// The encoder for a charset. `None` for UTF-8, and for a non-text name such as "binary".
    pub fn named(py: Python, charset: &str) -> Option<Self> {
        if charset.eq_ignore_ascii_case("utf-8") {
            return None;
        }
        Self::of_python(py, charset).or_else(|| match encoding_named(charset)? {
            utf8 if utf8 == UTF_8 => None,
            utf16 if utf16.output_encoding() == UTF_8 => Self::of_python(py, utf16.name()),
            encoding => Some(Self::Web(encoding)),
        })
    }

    fn of_python(py: Python, charset: &str) -> Option<Self> {
        let codec = hooks::CODEC_NAMED.call(py, (charset,)).ok()?;
        codec.getattr("_is_text_encoding").ok()?.is_truthy().ok()?.then_some(())?;
        let encoder = codec.call_method1("incrementalencoder", ("xmlcharrefreplace",)).ok()?;
        Some(Self::Python(encoder.unbind()))
    }

    /// Encodes a buffer of UTF-8, leaving its `binary` parts as they are.
    pub fn encode(
        &self,
        py: Python,
        buffer: &[u8],
        binary: &[Range<usize>],
        last: bool,
    ) -> PyResult<Vec<u8>> {
        let mut encoded = Vec::with_capacity(buffer.len());
        let mut start = 0;
        for bytes in binary.iter().cloned().chain(std::iter::once(buffer.len()..buffer.len())) {
            // An encoder writes its byte-order mark even for no text.
            if start < bytes.start {
                let text = String::from_utf8_lossy(&buffer[start..bytes.start]);
                match self {
                    Self::Web(encoding) => encoded.extend_from_slice(&encoding.encode(&text).0),
                    Self::Python(encoder) => {
                        let is_end = last && bytes.start == buffer.len();
                        let part = encoder.bind(py).call_method1("encode", (text, is_end))?;
                        encoded.extend_from_slice(part.cast::<PyBytes>()?.as_bytes());
                    }
                }
            }
            start = bytes.end;
            encoded.extend_from_slice(&buffer[bytes]);
        }
        Ok(encoded)
    }
}
