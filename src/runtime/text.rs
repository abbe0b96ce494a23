//! Makes a Python `str` of a rendered page.

use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyString;

const BLOCK: usize = 16;

/// Python's own decoder takes a byte at a time once a text is not ASCII. A page is mostly ASCII
/// all the same, so this widens whole blocks.
pub fn to_python<'py>(py: Python<'py>, text: &str) -> PyResult<Bound<'py, PyString>> {
    let Some(units) = (!text.is_ascii()).then(|| two_byte_units(text)).flatten() else {
        return Ok(PyString::new(py, text));
    };
    // SAFETY: the GIL is held, and `units` holds that many code points of two bytes, which are
    // copied. The result is a new reference to a `str`, or null with an exception set.
    unsafe {
        let text = ffi::PyUnicode_FromKindAndData(
            ffi::PyUnicode_2BYTE_KIND as _,
            units.as_ptr().cast(),
            units.len() as _,
        );
        Ok(Bound::from_owned_ptr_or_err(py, text)?.cast_into_unchecked())
    }
}

/// `None` if a character needs more than two bytes.
fn two_byte_units(mut text: &str) -> Option<Vec<u16>> {
    let mut units = Vec::with_capacity(text.len());
    while let Some(block) = text.as_bytes().first_chunk::<BLOCK>() {
        let high_bits = u128::from_le_bytes(*block) & u128::from_le_bytes([0x80; BLOCK]);
        let ascii = high_bits.trailing_zeros() as usize / 8;
        units.extend_from_slice(&block.map(u16::from));
        units.truncate(units.len() - (BLOCK - ascii));
        let mut rest = text[ascii..].chars();
        if ascii < BLOCK {
            units.push(u16::try_from(rest.next()?).ok()?);
        }
        text = rest.as_str();
    }
    for character in text.chars() {
        units.push(u16::try_from(character).ok()?);
    }
    Some(units)
}
