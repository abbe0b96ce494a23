//! Makes a `str` of a page's output.
//!
//! Python's decoder starts narrow, copies all it has each time it meets a wider character, and
//! goes on a character at a time. Knowing the size and the width first is several times faster.

use std::mem::MaybeUninit;

use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyString;
use wide::u8x16;

const BLOCK: usize = 16;

/// Makes a `str` of bytes. `None` if they are not UTF-8, or there is no memory for it.
pub fn from_utf8<'py>(py: Python<'py>, bytes: &[u8]) -> Option<Bound<'py, PyString>> {
    let highest_byte = bytes.iter().fold(0, |highest, &byte| byte.max(highest));
    if highest_byte < 0x80 {
        // SAFETY: ASCII takes one byte for each character, and all are written.
        return unsafe {
            make(py, bytes.len(), 0x7F, |units| _ = units.write_copy_of_slice(bytes))
        };
    }
    let text = simdutf8::basic::from_utf8(bytes).ok()?;
    let length = text.chars().count();
    // SAFETY: the highest byte starts the widest character, so each form is the narrowest that
    // holds the text, as Python requires. `widen` writes one unit for each character.
    unsafe {
        match highest_byte {
            ..0xC4 => make(py, length, 0xFF, |units| widen(text, units, |code| code as u8)),
            0xC4..0xF0 => make(py, length, 0xFFFF, |units| widen(text, units, |code| code as u16)),
            _ => make(py, length, 0x10_FFFF, |units| widen(text, units, |code| code)),
        }
    }
}

/// # Safety
///
/// `Unit` must be the size that Python uses for `widest`, and `fill` must write every unit.
unsafe fn make<Unit>(
    py: Python<'_>,
    length: usize,
    widest: u32,
    fill: impl FnOnce(&mut [MaybeUninit<Unit>]),
) -> Option<Bound<'_, PyString>> {
    // SAFETY: the GIL is held. The new string has room for `length` units, and nobody else has it.
    unsafe {
        let made = ffi::PyUnicode_New(length.try_into().ok()?, widest);
        let text = Bound::from_owned_ptr_or_err(py, made).ok()?;
        fill(std::slice::from_raw_parts_mut(ffi::PyUnicode_DATA(made).cast(), length));
        Some(text.cast_into_unchecked())
    }
}

/// Copies a block as if it were ASCII, and keeps as much of it as is.
fn widen<Unit>(mut text: &str, mut units: &mut [MaybeUninit<Unit>], unit: impl Fn(u32) -> Unit) {
    loop {
        while let (Some(block), Some(room)) =
            (text.as_bytes().first_chunk::<BLOCK>(), units.first_chunk_mut::<BLOCK>())
        {
            *room = block.map(|byte| MaybeUninit::new(unit(byte.into())));
            let others = u8x16::from_array(*block).to_bitmask();
            if others != 0 {
                let ascii = others.trailing_zeros() as usize;
                (text, units) = (&text[ascii..], &mut units[ascii..]);
                break;
            }
            (text, units) = (&text[BLOCK..], &mut units[BLOCK..]);
        }
        let mut characters = text.chars();
        let Some(character) = characters.next() else { return };
        units[0].write(unit(character.into()));
        (text, units) = (characters.as_str(), &mut units[1..]);
    }
}
