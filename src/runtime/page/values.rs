//! Reads plain values without running Python.
//!
//! Callers hold the output's borrow and a list's raw items, so nothing here may even raise: making
//! an exception can start the collector, and that can run any finaliser.

use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::string::PyStringData;
use pyo3::types::{PyList, PyString, PyTuple};

/// The items of a plain list or tuple. Those of a list are good only until Python runs again.
#[inline(always)]
pub fn sequence<'a, 'py>(items: &'a Bound<'py, PyAny>) -> Option<&'a [Bound<'py, PyAny>]> {
    if items.is_exact_instance_of::<PyTuple>() {
        // SAFETY: the type has just been checked.
        return Some(unsafe { items.cast_unchecked::<PyTuple>() }.as_slice());
    }
    let list = items.cast_exact::<PyList>().ok().filter(|list| !list.is_empty())?;
    // SAFETY: a list that is not empty points to `len` objects, and the callers run no Python
    // and keep the GIL while they hold the slice.
    Some(unsafe {
        std::slice::from_raw_parts(
            (*list.as_ptr().cast::<ffi::PyListObject>()).ob_item.cast(),
            list.len(),
        )
    })
}

#[inline(always)]
pub fn exact_int(value: &Bound<PyAny>) -> Option<std::ffi::c_long> {
    let mut overflow = 0;
    // SAFETY: the object is alive and the GIL is held; for an `int` the conversion raises nothing.
    let number = unsafe {
        (ffi::PyLong_CheckExact(value.as_ptr()) != 0)
            .then(|| ffi::PyLong_AsLongAndOverflow(value.as_ptr(), &mut overflow))
    };
    number.filter(|_| overflow == 0)
}

/// The text of a plain `str`, unless it has a lone surrogate.
#[inline(always)]
pub fn exact_str<'a>(value: &'a Bound<PyAny>) -> Option<&'a str> {
    let text = as_exact_str(value)?;
    ready_utf8(text).or_else(|| encoded(text))
}

#[inline(always)]
pub fn as_exact_str<'a, 'py>(value: &'a Bound<'py, PyAny>) -> Option<&'a Bound<'py, PyString>> {
    // A failed `cast` builds an error, which every integer would pay for.
    // SAFETY: the type is checked first.
    value.is_exact_instance_of::<PyString>().then(|| unsafe { value.cast_unchecked() })
}

/// A string's text, by [`encoded`]: from Python 3.14 on, pyo3 does not show where its UTF-8 is.
#[cfg(Py_3_14)]
pub fn ready_utf8<'a>(text: &'a Bound<PyString>) -> Option<&'a str> {
    encoded(text)
}

/// The text of a string that has it as UTF-8 already.
#[cfg(not(Py_3_14))]
#[inline(always)]
pub fn ready_utf8<'a>(text: &'a Bound<PyString>) -> Option<&'a str> {
    // SAFETY: it is a live `str` and the GIL is held. A compact ASCII string's data is its UTF-8,
    // and any other compact string has a place for that, which is null or set for good.
    unsafe {
        let object = text.as_ptr();
        if ffi::PyUnicode_IS_COMPACT_ASCII(object) != 0 {
            return Some(utf8(
                ffi::PyUnicode_DATA(object).cast(),
                ffi::PyUnicode_GET_LENGTH(object),
            ));
        }
        if ffi::PyUnicode_IS_COMPACT(object) != 0 {
            let compact = &*object.cast::<ffi::PyCompactUnicodeObject>();
            if !compact.utf8.is_null() {
                return Some(utf8(compact.utf8.cast(), compact.utf8_length));
            }
        }
    }
    None
}

/// # Safety
///
/// `start` must point to `length` bytes of UTF-8 that outlive the result.
#[inline(always)]
unsafe fn utf8<'a>(start: *const u8, length: ffi::Py_ssize_t) -> &'a str {
    // SAFETY: the caller's promise.
    unsafe { std::str::from_utf8_unchecked(std::slice::from_raw_parts(start, length as usize)) }
}

/// The text of any `str` as UTF-8, unless it has a lone surrogate.
#[inline(never)]
pub fn encoded<'a>(text: &'a Bound<PyString>) -> Option<&'a str> {
    let is_surrogate = |unit: u32| (0xD800..0xE000).contains(&unit);
    // SAFETY: it reads the string's layout as CPython has it on the platforms that are supported.
    let has_surrogate = match unsafe { text.data() }.ok()? {
        PyStringData::Ucs1(_) => false,
        PyStringData::Ucs2(units) => units.iter().any(|&unit| is_surrogate(unit.into())),
        PyStringData::Ucs4(units) => units.iter().any(|&unit| is_surrogate(unit)),
    };
    if has_surrogate {
        return None;
    }
    let mut length = 0;
    // SAFETY: it is a live `str` and the GIL is held. It owns the UTF-8 that the call returns.
    // The call fails only for want of memory, and Python keeps that error ready.
    unsafe {
        let start = ffi::PyUnicode_AsUTF8AndSize(text.as_ptr(), &mut length);
        if start.is_null() {
            ffi::PyErr_Clear();
            return None;
        }
        Some(utf8(start.cast(), length))
    }
}
