//! Writes the commonest values as `str()` would, without running Python and without raising.

use arrayvec::ArrayString;
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::string::PyStringData;
use pyo3::types::{PyBool, PyFloat, PyString};

use super::garbage::reference_count;
use super::types::{native_name, slots_of, surely_lacks_html};
use super::values::{as_exact_str, encoded, exact_int, ready_utf8};
use crate::wire::output::Output;

/// Writes a value of a common type. Returns false, with nothing written, for any other.
#[inline(always)]
pub fn append<const ESCAPED: bool>(output: &mut Output, value: &Bound<PyAny>) -> bool {
    if let Some(string) = as_exact_str(value) {
        let Some(text) = ready_utf8(string) else { return append_string(output, string, ESCAPED) };
        if ESCAPED { output.push_escaped(text) } else { output.push_text(text) }
    } else if let Some(number) = exact_int(value) {
        output.push_text(itoa::Buffer::new().format(number));
    } else {
        return append_rarer(output, value, ESCAPED);
    }
    true
}

#[inline(never)]
fn append_rarer(output: &mut Output, value: &Bound<PyAny>, escaped: bool) -> bool {
    if is_text_in_disguise(value) {
        // SAFETY: it has just been checked to be a `str`.
        return append_string(output, unsafe { value.cast_unchecked() }, escaped);
    } else if value.is_none() {
        output.push_text("None");
    } else if value.is_exact_instance_of::<PyBool>() {
        output.push_text(if value.is(PyBool::new(value.py(), true)) { "True" } else { "False" });
    } else if value.is_exact_instance_of::<PyFloat>() {
        // SAFETY: the type has just been checked.
        return append_float(output, unsafe { value.cast_unchecked::<PyFloat>() }.value());
    } else {
        return append_date(output, value);
    }
    true
}

/// Python keeps the UTF-8 that it makes, which is wasted on a string that is about to be freed.
#[inline(never)]
fn append_string(output: &mut Output, string: &Bound<PyString>, escaped: bool) -> bool {
    let mut room = ArrayString::<256>::new();
    let is_copied = reference_count(string) == 1 && copy_into(&mut room, string).is_some();
    let Some(text) = (if is_copied { Some(room.as_str()) } else { encoded(string) }) else {
        return false;
    };
    if escaped {
        output.push_escaped(text)
    } else {
        output.push_text(text)
    }
    true
}

/// Copies a string into `room`. `None` for one that is long or has a lone surrogate.
fn copy_into<const N: usize>(room: &mut ArrayString<N>, string: &Bound<PyString>) -> Option<()> {
    let mut push = |code: u32| room.try_push(char::from_u32(code)?).ok();
    // SAFETY: it reads the string's layout as CPython has it on the platforms that are supported.
    match unsafe { string.data() }.ok().filter(|data| data.as_bytes().len() <= N / 4)? {
        PyStringData::Ucs1(units) => units.iter().try_for_each(|&unit| push(unit.into())),
        PyStringData::Ucs2(units) => units.iter().try_for_each(|&unit| push(unit.into())),
        PyStringData::Ucs4(units) => units.iter().try_for_each(|&unit| push(unit)),
    }
}

/// A subclass of `str` that shows as its text, as a form's field does.
pub fn is_text_in_disguise(value: &Bound<PyAny>) -> bool {
    // SAFETY: `str` is a static type, whose slots never change.
    let usual = unsafe { ffi::PyUnicode_Type.tp_str };
    let is_usual = |own| usual.is_some_and(|usual| std::ptr::fn_addr_eq(own, usual));
    value.is_instance_of::<PyString>()
        && slots_of(value).tp_str.is_some_and(is_usual)
        && surely_lacks_html(value)
}

/// Writes a float, unless it is so large or small that Python would write an exponent.
fn append_float(output: &mut Output, number: f64) -> bool {
    let is_plain = number == 0.0 || (1e-4..1e16).contains(&number.abs());
    if is_plain {
        output.push_text(ryu::Buffer::new().format_finite(number));
    }
    is_plain
}

fn append_date(output: &mut Output, value: &Bound<PyAny>) -> bool {
    let object = value.as_ptr();
    let has_time = match native_name(value) {
        Some(b"datetime.date") => false,
        Some(b"datetime.datetime") => true,
        _ => return false,
    };
    // A time zone is asked for its offset, which may run Python.
    // SAFETY: it is a `datetime`, and the macro only reads a field.
    if has_time && unsafe { ffi::PyDateTime_DATE_GET_TZINFO(object) != ffi::Py_None() } {
        return false;
    }
    let mut text = *b"0000-00-00 00:00:00.000000";
    let mut length = 10;
    // SAFETY: it is a `date`, and a `datetime` where it has a time. The macros only read fields.
    unsafe {
        put_digits(&mut text[..4], ffi::PyDateTime_GET_YEAR(object));
        put_digits(&mut text[5..7], ffi::PyDateTime_GET_MONTH(object));
        put_digits(&mut text[8..10], ffi::PyDateTime_GET_DAY(object));
        if has_time {
            let microsecond = ffi::PyDateTime_DATE_GET_MICROSECOND(object);
            put_digits(&mut text[11..13], ffi::PyDateTime_DATE_GET_HOUR(object));
            put_digits(&mut text[14..16], ffi::PyDateTime_DATE_GET_MINUTE(object));
            put_digits(&mut text[17..19], ffi::PyDateTime_DATE_GET_SECOND(object));
            put_digits(&mut text[20..], microsecond);
            length = if microsecond == 0 { 19 } else { text.len() };
        }
    }
    output.buffer.extend_from_slice(&text[..length]);
    true
}

#[inline(always)]
fn put_digits(places: &mut [u8], number: std::ffi::c_int) {
    let mut rest = number.unsigned_abs();
    for place in places.iter_mut().rev() {
        *place = b'0' + (rest % 10) as u8;
        rest /= 10;
    }
}
