//! Output under `legacy_bytes`, where text and bytes are one thing, as they were in Python 2.

use std::borrow::Cow;

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use super::request::Request;
use super::stream;
use crate::wire::escape;

pub fn write_bytes(request: &Bound<Request>, bytes: &[u8], is_escaped: bool) -> PyResult<()> {
    stream::write(request, |output| output.push_bytes(&escaped_if(is_escaped, bytes)))
}

pub fn escaped_if(is_escaped: bool, bytes: &[u8]) -> Cow<'_, [u8]> {
    if !is_escaped {
        return bytes.into();
    }
    let mut escaped = Vec::new();
    escape::append(&mut escaped, bytes);
    escaped.into()
}

/// Writes text. Under `legacy_bytes` its surrogates are sent as the bytes that they stand for.
pub fn write_text(
    request: &Bound<Request>,
    text: &Bound<PyString>,
    is_escaped: bool,
) -> PyResult<()> {
    let write_whole = |text: &str| {
        stream::write(request, |output| {
            if is_escaped { output.push_escaped(text) } else { output.push_text(text) }
        })
    };
    match text.to_str() {
        Err(_) if request.get().site().settings.legacy_bytes => {}
        whole => return write_whole(whole?),
    }
    let encode = |errors| text.call_method1(intern!(text.py(), "encode"), ("utf-8", errors));
    // This fails on a surrogate that stands for no byte.
    encode("surrogateescape")?;
    let passed = encode("surrogatepass")?;
    let mut rest = passed.cast::<PyBytes>()?.as_bytes();
    while let Some(chunk) = rest.utf8_chunks().next() {
        write_whole(chunk.valid())?;
        // U+DC80 to U+DCFF, in the three bytes that UTF-8 would give them.
        let [_, high, low, after @ ..] = &rest[chunk.valid().len()..] else { break };
        write_bytes(request, &[(high & 0x03) << 6 | low & 0x3F], false)?;
        rest = after;
    }
    Ok(())
}
