//! Output in a charset other than UTF-8.

use std::ops::Range;

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::hooks;

/// Python's incremental encoder for the charset that a content type names.
pub struct Encoder(Py<PyAny>);

impl Encoder {
    /// `None` for UTF-8, and for a name such as "binary" that is no text encoding.
    pub fn named(py: Python, charset: &str) -> Option<Self> {
        if charset.eq_ignore_ascii_case("utf-8") {
            return None;
        }
        let codec = hooks::CODEC_NAMED.call(py, (charset,)).ok()?;
        codec.getattr("_is_text_encoding").ok()?.is_truthy().ok()?.then_some(())?;
        Some(Self(codec.call_method1("incrementalencoder", ("xmlcharrefreplace",)).ok()?.unbind()))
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
                let part = self
                    .0
                    .bind(py)
                    .call_method1("encode", (text, last && bytes.start == buffer.len()))?;
                encoded.extend_from_slice(part.cast::<PyBytes>()?.as_bytes());
            }
            start = bytes.end;
            encoded.extend_from_slice(&buffer[bytes]);
        }
        Ok(encoded)
    }
}
