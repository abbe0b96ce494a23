//! Asks what an object's type is and has, without running Python and without raising.

use std::ffi::CStr;

use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};

unsafe extern "C" {
    /// Searches a type's bases through the method cache. In every CPython that is supported.
    fn _PyType_Lookup(class: *mut PyTypeObject, name: *mut PyObject) -> *mut PyObject;
}

/// What the object's class or one of its bases has under a name.
#[inline(always)]
pub fn in_class<'py>(
    object: &Bound<'py, PyAny>,
    name: &Bound<PyString>,
) -> Option<Bound<'py, PyAny>> {
    // SAFETY: the GIL is held and both are alive. The result is a borrowed reference or null, and
    // no exception is ever set.
    unsafe {
        let found = _PyType_Lookup(object.get_type_ptr(), name.as_ptr());
        Bound::from_borrowed_ptr_or_opt(object.py(), found)
    }
}

/// Asking a class for what it lacks makes an exception, which only a metaclass is worth.
pub fn surely_lacks_html(object: &Bound<PyAny>) -> bool {
    object.get_type().is_exact_instance_of::<PyType>()
        && in_class(object, intern!(object.py(), "__html__")).is_none()
}

#[inline(always)]
pub fn slots_of<'a>(object: &'a Bound<PyAny>) -> &'a PyTypeObject {
    // SAFETY: an object keeps its type alive, and callers read a slot at once, holding the GIL.
    unsafe { &*object.get_type_ptr() }
}

/// The full name of a type that is written in C, and so cannot be imitated or changed from Python.
/// Going by names spares a page the import of modules that it does not use.
#[inline(always)]
pub fn native_name<'a>(object: &'a Bound<PyAny>) -> Option<&'a [u8]> {
    let class = slots_of(object);
    let is_native = class.tp_flags & ffi::Py_TPFLAGS_IMMUTABLETYPE != 0;
    // SAFETY: a type's name is a C string, and that of an immutable type lives as long as it does.
    is_native.then(|| unsafe { CStr::from_ptr(class.tp_name) }.to_bytes())
}

/// Whether the object's class has neither `__bool__` nor `__len__`.
pub fn is_always_true(object: &Bound<PyAny>) -> bool {
    let class = slots_of(object);
    // SAFETY: each of a live type's tables of slots is there, or null.
    unsafe {
        class.tp_as_number.as_ref().is_none_or(|slots| slots.nb_bool.is_none())
            && class.tp_as_mapping.as_ref().is_none_or(|slots| slots.mp_length.is_none())
            && class.tp_as_sequence.as_ref().is_none_or(|slots| slots.sq_length.is_none())
    }
}
