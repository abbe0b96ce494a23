//! The request that the running code is serving, for code that is not handed one.
//!
//! It is found through a context variable, which each thread and each greenlet has for itself.
//! Setting one would be an eighth of a short page's cost, so it holds a slot that is used again.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::ThreadId;

use pyo3::exceptions::PyRuntimeError;
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

use super::request::Request;
use super::state::this_thread;
use crate::runtime::cell::GilCell;

/// How many [`Serving`] there are in this process.
static SERVED: AtomicUsize = AtomicUsize::new(0);

fn variable(py: Python) -> PyResult<*mut ffi::PyObject> {
    static VARIABLE: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let make = || {
        // SAFETY: the GIL is held, the name is a C string, and the default may be null. The
        // result is a new reference, or null with an exception set.
        unsafe {
            let made = ffi::PyContextVar_New(c"pspages.request".as_ptr(), std::ptr::null_mut());
            Bound::from_owned_ptr_or_err(py, made).map(Bound::unbind)
        }
    };
    Ok(VARIABLE.get_or_try_init(py, make)?.as_ptr())
}

/// Copies of a context share their slot, so one that is taken or is another thread's is replaced.
#[pyclass(frozen, module = "pspages._native")]
struct Slot {
    thread: ThreadId,
    request: GilCell<Option<Py<Request>>>,
}

fn own_slot(py: Python<'_>) -> Option<Bound<'_, Slot>> {
    let (variable, mut value) = (variable(py).ok()?, std::ptr::null_mut());
    // SAFETY: the GIL is held. For a context variable the call cannot fail, and it leaves a new
    // reference or null in `value`.
    let found = unsafe {
        ffi::PyContextVar_Get(variable, std::ptr::null_mut(), &mut value);
        Bound::from_owned_ptr_or_opt(py, value)?
    };
    found.cast_into_exact::<Slot>().ok().filter(|slot| slot.get().thread == this_thread())
}

fn set_slot(slot: &Bound<Slot>) -> PyResult<()> {
    let (py, variable) = (slot.py(), variable(slot.py())?);
    // SAFETY: the GIL is held and both objects are alive. The result is a new reference, or null
    // with an exception set.
    unsafe { Bound::from_owned_ptr_or_err(py, ffi::PyContextVar_Set(variable, slot.as_ptr())) }
        .map(drop)
}

/// Makes a request the current one, until this is dropped.
pub struct Serving<'py> {
    slot: Bound<'py, Slot>,
    /// The slot that was taken already, and that comes back afterwards.
    outer: Option<Bound<'py, Slot>>,
}

pub fn serving<'py>(request: &Bound<'py, Request>) -> PyResult<Serving<'py>> {
    let py = request.py();
    let (slot, outer) = match own_slot(py) {
        Some(free) if free.get().request.get(py).is_none() => (free, None),
        outer => {
            let slot = Bound::new(py, Slot { thread: this_thread(), request: GilCell::default() })?;
            set_slot(&slot)?;
            (slot, outer)
        }
    };
    *slot.get().request.get(py) = Some(request.clone().unbind());
    SERVED.fetch_add(1, Ordering::Relaxed);
    Ok(Serving { slot, outer })
}

impl Drop for Serving<'_> {
    fn drop(&mut self) {
        let py = self.slot.py();
        SERVED.fetch_sub(1, Ordering::Relaxed);
        let _ended = self.slot.get().request.get(py).take();
        if let Some(Err(error)) = self.outer.as_ref().map(set_slot) {
            error.write_unraisable(py, None);
        }
    }
}

pub fn request(py: Python<'_>) -> Option<Bound<'_, Request>> {
    own_slot(py)?.get().request.get(py).as_ref().map(|request| request.bind(py).clone())
}

/// Whether the running code serves some other request than this one.
#[inline(always)]
pub fn is_another_than(request: &Bound<Request>) -> bool {
    // With one request under way, an open `request` is that one, and a closed one refuses output.
    SERVED.load(Ordering::Relaxed) > 1 && another_than(request).is_some()
}

#[inline(never)]
fn another_than<'py>(request: &Bound<'py, Request>) -> Option<Bound<'py, Request>> {
    self::request(request.py())
        .filter(|current| !Arc::ptr_eq(&current.get().exchange, &request.get().exchange))
}

/// Where the output of a function goes that `owner`'s page has defined: to the page that calls it.
///
/// Only `owner`'s own templates may call it, since it also sees `owner`'s form and variables.
pub fn caller_for<'py>(owner: &Bound<'py, Request>) -> PyResult<Bound<'py, Request>> {
    let Some(caller) = another_than(owner) else { return Ok(owner.clone()) };
    if is_rendered_by(&caller, owner) {
        return Ok(caller);
    }
    // A template's own `psp`, while it writes to a `req` that it was lent.
    if is_rendered_by(owner, &caller) {
        return Ok(owner.clone());
    }
    Err(PyRuntimeError::new_err(
        "this function belongs to another request's page, so it cannot write to this one; \
         import its file in each page, and cache what `capture` returns in its place",
    ))
}

/// The request whose code is rendering this one as a template.
pub fn outer_of(py: Python, request: &Request) -> Option<Py<Request>> {
    let state = request.exchange.state.get(py);
    Some(state.rendered_by.as_ref()?.cast_bound::<Request>(py).ok()?.clone().unbind())
}

fn is_rendered_by(template: &Bound<Request>, page: &Bound<Request>) -> bool {
    let py = template.py();
    std::iter::successors(outer_of(py, template.get()), |inner| outer_of(py, inner.get()))
        .any(|outer| Arc::ptr_eq(&outer.get().exchange, &page.get().exchange))
}
