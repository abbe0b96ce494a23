//! The functions that generated code calls for its output: `write(req, text, value, text, …)`.
//!
//! They are raw `METH_FASTCALL` functions, which CPython calls with no tuple and no dispatch.

use std::borrow::Cow;
use std::ffi::CStr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyByteArray, PyBytes, PyCFunction, PyString, PyTuple};
use pyo3::{ffi, intern};

use super::formats::append;
use super::stretch;
use super::stretch::{Values, entry};
use super::types::surely_lacks_html;
use super::values::{exact_int, exact_str, sequence};
use crate::compile::codegen::relocate::relocate;
use crate::compile::plan::Plan;
use crate::compile::{EACH, ESCAPE, ESCAPE_SOME, RELOCATE, STRETCH, WRITE, WRITE_SOME};
use crate::hooks;
use crate::runtime::errors::handled_exception;
use crate::runtime::exchange::{REQUEST_TYPE, Request, current, legacy_bytes};
use crate::wire::output::Output;

const MISUSE: &str = "this function is for generated code";

pub const NAMES: [&str; 7] = [WRITE, ESCAPE, WRITE_SOME, ESCAPE_SOME, RELOCATE, EACH, STRETCH];

/// The functions behind [`NAMES`].
pub fn functions(py: Python<'_>) -> PyResult<&[Py<PyAny>; 7]> {
    static FUNCTIONS: PyOnceLock<[Py<PyAny>; 7]> = PyOnceLock::new();
    FUNCTIONS.get_or_try_init(py, || {
        let relocate: Bound<PyCFunction> = wrap_pyfunction!(relocate_caught, py)?;
        Ok([
            fastcall(py, c"_psp_write", write::<false, false>)?,
            fastcall(py, c"_psp_escape", write::<true, false>)?,
            fastcall(py, c"_psp_write_some", write::<false, true>)?,
            fastcall(py, c"_psp_escape_some", write::<true, true>)?,
            relocate.into_any().unbind(),
            fastcall(py, c"_psp_each", each)?,
            fastcall(py, c"_psp_stretch", write_stretch)?,
        ])
    })
}

/// A context manager that corrects the traceback of an exception that passes through.
#[pyclass(frozen, module = "pspages._native")]
pub struct Relocator;

/// Corrects the traceback of the exception that is being handled.
#[pyfunction]
fn relocate_caught(py: Python) -> PyResult<Relocator> {
    handled_exception(py).map_or(Ok(()), |exception| relocate(&exception)).map(|()| Relocator)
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

/// # Safety
///
/// The GIL must be held, and `args` must point to `count` objects that outlive the result.
#[inline(always)]
unsafe fn arguments<'a>(
    args: *mut *mut ffi::PyObject,
    count: ffi::Py_ssize_t,
) -> &'a [Bound<'a, PyAny>] {
    if count <= 0 {
        return &[];
    }
    // SAFETY: the caller's promise; `Bound<PyAny>` is a transparent wrapper of an object pointer.
    unsafe { std::slice::from_raw_parts(args.cast(), count as usize) }
}

/// A panic must not unwind into Python's frames, and would end the process if it tried.
#[inline(always)]
fn guarded(call: impl FnOnce() -> *mut ffi::PyObject) -> *mut ffi::PyObject {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| failure("pspages failed while writing"))
}

unsafe extern "C" fn write<const ESCAPED: bool, const SKIPS_NONE: bool>(
    _: *mut ffi::PyObject,
    args: *mut *mut ffi::PyObject,
    count: ffi::Py_ssize_t,
) -> *mut ffi::PyObject {
    // SAFETY: CPython calls this with the GIL held and keeps the arguments alive meanwhile.
    let [req, items @ ..] = (unsafe { arguments(args, count) }) else { return failure(MISUSE) };
    guarded(|| {
        let written = write_simple::<ESCAPED, SKIPS_NONE>(req, items);
        if written != Some(items.len())
            && !write_rest(req, items, written.unwrap_or(0), ESCAPED, SKIPS_NONE)
        {
            return std::ptr::null_mut();
        }
        req.py().None().into_ptr()
    })
}

/// `each(req, items, before, after, escaped, binds_last)` returns the items that are left to a page's
/// loop: none, or the last if its variable is to be bound, or else all, with nothing written.
unsafe extern "C" fn each(
    _: *mut ffi::PyObject,
    args: *mut *mut ffi::PyObject,
    count: ffi::Py_ssize_t,
) -> *mut ffi::PyObject {
    // SAFETY: CPython calls this with the GIL held and keeps the arguments alive meanwhile.
    let [req, items, before, after, escaped, binds_last] = (unsafe { arguments(args, count) })
    else {
        return failure(MISUSE);
    };
    let is_true = |flag: &Bound<PyAny>| flag.is(PyBool::new(req.py(), true));
    guarded(|| {
        match write_list(req, items, [before, after], is_true(escaped), is_true(binds_last)) {
            // SAFETY: the GIL is held and the item is alive. The result is a new reference, or null
            // with an exception set.
            Some(Some(last)) => unsafe { ffi::PyTuple_Pack(1, last.as_ptr()) },
            Some(None) => PyTuple::empty(req.py()).into_ptr(),
            None => items.clone().into_ptr(),
        }
    })
}

/// `stretch(req, plan, *variables)` returns whether it has written the stretch.
unsafe extern "C" fn write_stretch(
    _: *mut ffi::PyObject,
    args: *mut *mut ffi::PyObject,
    count: ffi::Py_ssize_t,
) -> *mut ffi::PyObject {
    // SAFETY: CPython calls this with the GIL held and keeps the arguments alive meanwhile.
    let [req, plan, variables @ ..] = (unsafe { arguments(args, count) }) else {
        return failure(MISUSE);
    };
    let py = req.py();
    let write = || {
        let (request, plan) = (own_request(req)?, plan.cast_exact::<Plan>().ok()?.get());
        let mut values = Values::new();
        stretch::fetch(py, plan, variables, running_global, &mut values)?;
        Some(stretch::write(plan, &values, &mut request.get().exchange.output.get(py)))
    };
    guarded(|| PyBool::new(py, write() == Some(true)).to_owned().into_ptr())
}

/// Writes a list in one go. Returns the item left to the loop, if any; `None` if it wrote nothing.
#[inline(always)]
fn write_list<'py>(
    req: &Bound<PyAny>,
    items: &Bound<'py, PyAny>,
    [before, after]: [&Bound<PyAny>; 2],
    escaped: bool,
    leaves_last: bool,
) -> Option<Option<Bound<'py, PyAny>>> {
    let all = sequence(items)?;
    let (now, left) = all.split_at(all.len().checked_sub(leaves_last.into())?);
    // Were the last to run Python, that could add to the list.
    left.iter().all(|last| exact_str(last).is_some() || exact_int(last).is_some()).then_some(())?;
    let texts = [exact_str(before)?, exact_str(after)?];
    let mut output = own_request(req)?.get().exchange.output.get(req.py());
    let start = output.position();
    let append_all = if escaped { append_all::<true> } else { append_all::<false> };
    if output.sealed || !append_all(&mut output, now, texts) {
        output.discard_since(start);
        return None;
    }
    Some(left.first().cloned())
}

/// Appends a list's items. Returns false at one that needs Python, or if the buffer needs sending.
fn append_all<const ESCAPED: bool>(
    output: &mut Output,
    items: &[Bound<PyAny>],
    [before, after]: [&str; 2],
) -> bool {
    for item in items {
        output.push_text(before);
        // Whether `None` is shown is for the loop to say.
        if item.is_none() || !append::<ESCAPED>(output, item) || output.is_full() {
            return false;
        }
        output.push_text(after);
    }
    true
}

#[cold]
fn failure(message: &'static str) -> *mut ffi::PyObject {
    Python::attach(|py| PyRuntimeError::new_err(message).restore(py));
    std::ptr::null_mut()
}

/// Whether the running Python code has `request` as its `req`, as a page's functions do.
pub fn is_req_of_running_code(request: &Bound<Request>) -> bool {
    running_global(intern!(request.py(), "req")).is_some_and(|req| req.is(request))
}

fn running_global<'py>(name: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
    // SAFETY: the GIL is held. The call gives the calling frame's dict, borrowed, or null.
    let globals = unsafe { Borrowed::from_ptr_or_opt(name.py(), ffi::PyEval_GetGlobals())? };
    entry(&*globals.cast().ok()?, name)
}

/// Our own request, unless a page has replaced its `write` or another request's page is calling.
#[inline(always)]
fn own_request<'a, 'py>(req: &'a Bound<'py, PyAny>) -> Option<&'a Bound<'py, Request>> {
    if req.get_type_ptr() != REQUEST_TYPE.load(Ordering::Relaxed) {
        return None;
    }
    // SAFETY: `REQUEST_TYPE` is checked to be a subclass of `Request` before it is stored.
    let request = unsafe { req.cast_unchecked::<Request>() };
    let is_replaced = request.get().write_replaced.load(Ordering::Relaxed);
    (!is_replaced && !current::is_another_than(request)).then_some(request)
}

/// Appends items for as long as that runs no Python. Returns how many, or `None` if there is
/// no buffer to append to or it needs sending first.
#[inline(always)]
fn write_simple<const ESCAPED: bool, const SKIPS_NONE: bool>(
    req: &Bound<PyAny>,
    items: &[Bound<PyAny>],
) -> Option<usize> {
    let mut output = own_request(req)?.get().exchange.output.get(req.py());
    if output.sealed || output.is_full() {
        return None;
    }
    let mut items_left = items.iter();
    let mut written = 0;
    while let Some(text) = items_left.next().and_then(exact_str) {
        output.push_text(text);
        written += 1;
        let Some(value) = items_left.next() else { break };
        if !((SKIPS_NONE && value.is_none()) || append::<ESCAPED>(&mut output, value)) {
            break;
        }
        written += 1;
    }
    Some(written)
}

/// Writes the items from `start` one at a time. Returns false with an exception set.
#[inline(never)]
fn write_rest(
    req: &Bound<PyAny>,
    items: &[Bound<PyAny>],
    start: usize,
    escape: bool,
    skips_none: bool,
) -> bool {
    Python::attach(|py| {
        let rest = items.iter().enumerate().skip(start);
        let mut rest = rest.filter(|(_, item)| !(skips_none && item.is_none()));
        let result = rest.try_for_each(|(index, item)| write_item(req, item, index, escape));
        result.map_err(|error| error.restore(py)).is_ok()
    })
}

fn write_item(req: &Bound<PyAny>, item: &Bound<PyAny>, index: usize, escape: bool) -> PyResult<()> {
    let (py, is_value) = (req.py(), index % 2 == 1);
    if !is_value && item.is_empty()? {
        return Ok(());
    }
    let foreign = req.cast::<Request>().ok().filter(|owner| current::is_another_than(owner));
    let caller = foreign.map(current::caller_for).transpose()?;
    let req = caller.as_ref().map_or(req, Bound::as_any);
    if (item.is_instance_of::<PyBytes>() || item.is_instance_of::<PyByteArray>())
        && write_legacy_bytes(req, item, index, escape)?
    {
        return Ok(());
    }
    let (text, escape) = if is_value && escape { to_html(item)? } else { (item.str()?, false) };
    match own_request(req) {
        Some(request) => legacy_bytes::write_text(request, &text, escape),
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

/// Sends bytes as they are if the site asks for that, and returns whether it has.
fn write_legacy_bytes(
    req: &Bound<PyAny>,
    item: &Bound<PyAny>,
    index: usize,
    escape: bool,
) -> PyResult<bool> {
    let py = req.py();
    let request = req.cast::<Request>().ok().cloned().or_else(|| current::request(py));
    if !request.is_some_and(|request| request.get().site().settings.legacy_bytes) {
        if item.is_exact_instance_of::<PyBytes>() || item.is_exact_instance_of::<PyByteArray>() {
            hooks::WARN_OF_BYTES.call(py, (index,))?;
        }
        return Ok(false);
    }
    let bytes: Cow<[u8]> = item.extract()?;
    if let Some(request) = own_request(req) {
        return legacy_bytes::write_bytes(request, &bytes, escape).map(|()| true);
    }
    let bytes = PyBytes::new(py, &legacy_bytes::escaped_if(escape, &bytes));
    req.call_method1(intern!(py, "write"), (bytes, 0)).map(|_| true)
}

/// A value's text, and whether it still needs escaping.
fn to_html<'py>(value: &Bound<'py, PyAny>) -> PyResult<(Bound<'py, PyString>, bool)> {
    let html = intern!(value.py(), "__html__");
    // On the type, as for any special method: a catch-all `__getattr__` must not turn escaping off.
    let is_plain = surely_lacks_html(value) || !value.get_type().hasattr(html)?;
    Ok(if is_plain { (value.str()?, true) } else { (value.call_method0(html)?.str()?, false) })
}
