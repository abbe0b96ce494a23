//! The functions that generated code calls for its output: `write(req, text, value, text, …)`.
//!
//! They are raw `METH_FASTCALL` functions, which CPython calls with no tuple and no dispatch.

use std::ffi::CStr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyCFunction, PyFloat, PyString};
use pyo3::{ffi, intern};

use super::output::Output;
use super::request::{REQUEST_TYPE, Request};
use crate::compile::relocate::relocate;
use crate::compile::{ESCAPE, RELOCATE, WRITE};

pub const NAMES: [&str; 3] = [WRITE, ESCAPE, RELOCATE];

/// The functions behind [`NAMES`].
pub fn functions(py: Python<'_>) -> PyResult<&[Py<PyAny>; 3]> {
    static FUNCTIONS: PyOnceLock<[Py<PyAny>; 3]> = PyOnceLock::new();
    FUNCTIONS.get_or_try_init(py, || {
        let relocate: Bound<PyCFunction> = wrap_pyfunction!(relocate_caught, py)?;
        Ok([
            fastcall(py, c"_psp_write", write::<false>)?,
            fastcall(py, c"_psp_escape", write::<true>)?,
            relocate.into_any().unbind(),
        ])
    })
}

#[pyfunction]
pub fn escape(text: &str, quotes: bool) -> std::borrow::Cow<'_, str> {
    if quotes { html_escape::encode_quoted_attribute(text) } else { html_escape::encode_text(text) }
}

#[pyfunction]
fn relocate_caught(py: Python) -> PyResult<()> {
    relocate(&py.import("sys")?.call_method0("exception")?)
}

fn fastcall(
    py: Python,
    name: &'static CStr,
    function: ffi::PyCFunctionFast,
) -> PyResult<Py<PyAny>> {
    let definition = Box::leak(Box::new(ffi::PyMethodDef {
        ml_name: name.as_ptr(),
        ml_meth: ffi::PyMethodDefPointer { PyCFunctionFast: function },
        ml_flags: ffi::METH_FASTCALL,
        ml_doc: std::ptr::null(),
    }));
    // SAFETY: the definition lives for ever and its flags match its function. The call returns a
    // new reference, or null with an exception set.
    unsafe {
        Bound::from_owned_ptr_or_err(py, ffi::PyCFunction_New(definition, std::ptr::null_mut()))
    }
    .map(Bound::unbind)
}

unsafe extern "C" fn write<const ESCAPED: bool>(
    _: *mut ffi::PyObject,
    args: *mut *mut ffi::PyObject,
    count: ffi::Py_ssize_t,
) -> *mut ffi::PyObject {
    // SAFETY: CPython calls this with the GIL held.
    let py = unsafe { Python::assume_attached() };
    if count > 0 {
        // SAFETY: CPython passes `count` objects, which the caller keeps alive during the call,
        // and `Bound<PyAny>` is a transparent wrapper of a non-null pointer to one.
        let args: &[Bound<PyAny>] =
            unsafe { std::slice::from_raw_parts(args.cast(), count as usize) };
        let (req, items) = (&args[0], &args[1..]);
        let written = write_simple::<ESCAPED>(req, items);
        if written != Some(items.len()) && !write_rest(req, items, written.unwrap_or(0), ESCAPED) {
            return std::ptr::null_mut();
        }
    }
    py.None().into_ptr()
}

/// Our own request, unless a page has replaced its `write`.
#[inline]
fn own_request<'a>(req: &'a Bound<PyAny>) -> Option<&'a Request> {
    if req.get_type_ptr() != REQUEST_TYPE.load(Ordering::Relaxed) {
        return None;
    }
    // SAFETY: `REQUEST_TYPE` is checked to be a subclass of `Request` before it is stored.
    let request = unsafe { req.cast_unchecked::<Request>() }.get();
    (!request.write_replaced.load(Ordering::Relaxed)).then_some(request)
}

/// Appends items for as long as that runs no Python. Returns how many, or `None` if there is
/// no buffer to append to or it needs sending first.
#[inline]
fn write_simple<const ESCAPED: bool>(req: &Bound<PyAny>, items: &[Bound<PyAny>]) -> Option<usize> {
    let mut output = own_request(req)?.exchange.output.get(req.py());
    if output.sealed || output.is_full() {
        return None;
    }
    let mut items_left = items.iter();
    let mut written = 0;
    while let Some(text) = items_left.next().and_then(exact_str) {
        output.push_text(text);
        written += 1;
        if !items_left.next().is_some_and(|value| append::<ESCAPED>(&mut output, value)) {
            break;
        }
        written += 1;
    }
    Some(written)
}

#[inline]
fn append<const ESCAPED: bool>(output: &mut Output, value: &Bound<PyAny>) -> bool {
    if let Some(text) = exact_str(value) {
        if ESCAPED { output.push_escaped(text) } else { output.push_text(text) }
    } else if let Some(number) = exact_int(value) {
        output.push_text(itoa::Buffer::new().format(number));
    } else {
        return false;
    }
    true
}

#[inline]
fn exact_str<'a>(value: &'a Bound<PyAny>) -> Option<&'a str> {
    let mut length = 0;
    // SAFETY: the object is alive and the GIL is held. A `str` owns its UTF-8 form, which is valid
    // and unchanging for as long as the object is borrowed.
    unsafe {
        if ffi::PyUnicode_CheckExact(value.as_ptr()) == 0 {
            return None;
        }
        let bytes = ffi::PyUnicode_AsUTF8AndSize(value.as_ptr(), &mut length);
        if bytes.is_null() {
            // A lone surrogate. The slow path meets it again and raises.
            ffi::PyErr_Clear();
            return None;
        }
        Some(std::str::from_utf8_unchecked(std::slice::from_raw_parts(
            bytes.cast(),
            length as usize,
        )))
    }
}

#[inline]
fn exact_int(value: &Bound<PyAny>) -> Option<std::ffi::c_long> {
    let mut overflow = 0;
    // SAFETY: the object is alive and the GIL is held; for an `int` the conversion raises nothing.
    let number = unsafe {
        (ffi::PyLong_CheckExact(value.as_ptr()) != 0)
            .then(|| ffi::PyLong_AsLongAndOverflow(value.as_ptr(), &mut overflow))
    };
    number.filter(|_| overflow == 0)
}

/// Writes the items from `start` one at a time. Returns false with an exception set.
#[inline(never)]
fn write_rest(req: &Bound<PyAny>, items: &[Bound<PyAny>], start: usize, escape: bool) -> bool {
    Python::attach(|py| {
        let write_all = || {
            items
                .iter()
                .enumerate()
                .skip(start)
                .try_for_each(|(index, item)| write_item(req, item, index % 2 == 1, escape))
        };
        let result = catch_unwind(AssertUnwindSafe(write_all))
            .unwrap_or_else(|_| Err(PyRuntimeError::new_err("pspages failed while writing")));
        result.map_err(|error| error.restore(py)).is_ok()
    })
}

fn write_item(
    req: &Bound<PyAny>,
    item: &Bound<PyAny>,
    is_value: bool,
    escape: bool,
) -> PyResult<()> {
    let py = req.py();
    if !is_value && item.is_empty()? {
        return Ok(());
    }
    let (text, escape) = if is_value && escape { to_html(item)? } else { (item.str()?, false) };
    match own_request(req) {
        Some(request) if escape => {
            request.write_with(py, |output| text.to_str().map(|text| output.push_escaped(text)))
        }
        Some(request) => {
            request.write_with(py, |output| text.to_str().map(|text| output.push_text(text)))
        }
        None => {
            let text = if escape {
                PyString::new(py, &html_escape::encode_quoted_attribute(text.to_str()?))
            } else {
                text
            };
            req.call_method1(intern!(py, "write"), (text, 0)).map(drop)
        }
    }
}

/// A value's text, and whether it still needs escaping.
fn to_html<'py>(value: &Bound<'py, PyAny>) -> PyResult<(Bound<'py, PyString>, bool)> {
    let html = intern!(value.py(), "__html__");
    // On the type, as for any special method: a catch-all `__getattr__` must not turn escaping off.
    let is_plain = value.is_exact_instance_of::<PyFloat>()
        || value.is_none()
        || !value.get_type().hasattr(html)?;
    Ok(if is_plain { (value.str()?, true) } else { (value.call_method0(html)?.str()?, false) })
}
