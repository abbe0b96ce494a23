//! Carries out the plan for a stretch of text, lookups and conditions.
//!
//! All values are fetched before any is written, since fetching one may start the collector.

use std::sync::atomic::{AtomicU32, Ordering};

use arrayvec::ArrayVec;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use pyo3::{ffi, intern};

use super::formats::{append, is_text_in_disguise};
use super::types::{in_class, is_always_true, native_name, slots_of};
use super::values::{exact_int, sequence};
use crate::compile::plan::{Act, Load, MAX_PARTS, Part, Plan, Source, Start, Way};
use crate::wire::output::Output;

type Object<'py> = Bound<'py, PyAny>;

/// The parts that the conditions have chosen, each with the value that it shows, if any.
pub type Values<'a, 'py> = ArrayVec<(&'a Part, Option<Object<'py>>), MAX_PARTS>;

/// Fetches a plan's values. `None` where a lookup, a test or a value's text would run Python or fail.
#[inline(always)]
pub fn fetch<'a, 'py>(
    py: Python<'py>,
    plan: &'a Plan,
    arguments: &[Object<'py>],
    global: impl Fn(&Object<'py>) -> Option<Object<'py>>,
    values: &mut Values<'a, 'py>,
) -> Option<()> {
    let mut next = 0;
    while let Some(part) = plan.parts.get(next) {
        let (shown, skipped) = match &part.then {
            Act::Show(source, _) => (Some(plain(look_up(py, source, arguments, &global)?)?), 0),
            Act::SkipUnless(source, wanted, count) => {
                let is_met = truth(&look_up(py, source, arguments, &global)?)? == *wanted;
                (None, if is_met { 0 } else { *count })
            }
            Act::Skip(count) => (None, *count),
        };
        values.try_push((part, shown)).ok()?;
        next += 1 + skipped;
    }
    Some(())
}

#[inline(always)]
fn look_up<'py>(
    py: Python<'py>,
    source: &Source,
    arguments: &[Object<'py>],
    global: impl Fn(&Object<'py>) -> Option<Object<'py>>,
) -> Option<Object<'py>> {
    let mut value = match &source.start {
        Start::Argument(index) => arguments.get(*index)?.clone(),
        Start::Global(name) => global(name.bind(py))?,
    };
    for load in &source.path {
        value = match load {
            Load::Attribute(name, known) => attribute(&value, name.bind(py), known)?,
            Load::Item(key) => item(&value, key.bind(py))?,
        };
    }
    Some(value)
}

/// A value's truth, where no Python decides it.
#[inline(always)]
fn truth(value: &Object) -> Option<bool> {
    let is_builtin = is_builtin_scalar(value)
        || value.is_exact_instance_of::<PyList>()
        || value.is_exact_instance_of::<PyTuple>()
        || value.is_exact_instance_of::<PyDict>();
    if is_builtin { value.is_truthy().ok() } else { is_always_true(value).then_some(true) }
}

#[inline(always)]
fn is_builtin_scalar(value: &Object) -> bool {
    value.is_exact_instance_of::<PyString>()
        || value.is_exact_instance_of::<PyInt>()
        || value.is_exact_instance_of::<PyFloat>()
        || value.is_exact_instance_of::<PyBool>()
        || value.is_none()
}

/// Writes the whole stretch, or else nothing: also where the buffer would need sending on the way.
#[inline(always)]
pub fn write(plan: &Plan, values: &Values, output: &mut Output) -> bool {
    let start = output.position();
    let is_written = !output.sealed && append_all(plan, values, output) && !output.is_full();
    if !is_written {
        output.discard_since(start);
    }
    is_written
}

#[inline(always)]
fn append_all(plan: &Plan, values: &Values, output: &mut Output) -> bool {
    for (part, value) in values {
        output.push_text(&part.text);
        let (Act::Show(_, way), Some(value)) = (&part.then, value) else { continue };
        let is_appended = match way {
            Way::WriteSome | Way::EscapeSome if value.is_none() => true,
            Way::Write | Way::WriteSome => append::<false>(output, value),
            Way::Escape | Way::EscapeSome => append::<true>(output, value),
        };
        if !is_appended {
            return false;
        }
    }
    output.push_text(&plan.last_text);
    true
}

/// The result of a C call, with any exception dropped: the page's own code will raise it again.
///
/// # Safety
///
/// `result` must be a new reference or null.
#[inline(always)]
unsafe fn forgiving(py: Python<'_>, result: *mut ffi::PyObject) -> Option<Object<'_>> {
    // SAFETY: the caller's promise, and the GIL is held.
    unsafe {
        if result.is_null() {
            ffi::PyErr_Clear();
        }
        Bound::from_owned_ptr_or_opt(py, result)
    }
}

/// A value that [`append`] is likely to take.
#[inline(always)]
fn plain(value: Object) -> Option<Object> {
    if is_builtin_scalar(&value) || is_text_in_disguise(&value) {
        return Some(value);
    }
    match native_name(&value)? {
        b"datetime.date" | b"datetime.datetime" => Some(value),
        // SAFETY: the GIL is held and the value is alive. The call gives a new reference or null.
        b"decimal.Decimal" => unsafe { forgiving(value.py(), ffi::PyObject_Str(value.as_ptr())) },
        _ => None,
    }
}

/// An attribute that is stored, in the object or in its class.
#[inline(always)]
fn attribute<'py>(
    object: &Object<'py>,
    name: &Bound<'py, PyString>,
    known: &AtomicU32,
) -> Option<Object<'py>> {
    // Any change to a class or its bases takes its version away, and no version is given twice.
    let version = slots_of(object).tp_version_tag;
    if version == 0 || version != known.load(Ordering::Relaxed) {
        return attribute_of_unknown_class(object, name, known);
    }
    stored(object, name)
}

#[inline(always)]
fn stored<'py>(object: &Object<'py>, name: &Bound<PyString>) -> Option<Object<'py>> {
    // SAFETY: the GIL is held and both are alive. The call gives a new reference or null.
    unsafe { forgiving(object.py(), ffi::PyObject_GenericGetAttr(object.as_ptr(), name.as_ptr())) }
}

#[inline(never)]
fn attribute_of_unknown_class<'py>(
    object: &Object<'py>,
    name: &Bound<'py, PyString>,
    known: &AtomicU32,
) -> Option<Object<'py>> {
    let generic: ffi::getattrofunc = ffi::PyObject_GenericGetAttr;
    let is_generic =
        slots_of(object).tp_getattro.is_some_and(|slot| std::ptr::fn_addr_eq(slot, generic));
    if !is_generic && !has_usual_getattribute(object) {
        return None;
    }
    match in_class(object, name) {
        Some(found) if is_computed(&found) => return in_place_of(&found, object, name),
        // Its own class may yet be given a `__get__`.
        Some(found) if native_name(&found).is_none() => {}
        _ => known.store(slots_of(object).tp_version_tag, Ordering::Relaxed),
    }
    stored(object, name)
}

/// Whether `__getattribute__` is `object`'s, so a `__getattr__` counts only for what is missing.
fn has_usual_getattribute(object: &Object) -> bool {
    let name = intern!(object.py(), "__getattribute__");
    let of_any_object = object.py().get_type::<PyAny>().getattr(name).ok();
    in_class(object, name).zip(of_any_object).is_some_and(|(own, usual)| own.is(usual))
}

/// Whether a class attribute is a descriptor that computes. Slots and the fields of a named tuple
/// are descriptors too, but only read what is stored.
fn is_computed(found: &Object) -> bool {
    slots_of(found).tp_descr_get.is_some()
        && !native_name(found)
            .is_some_and(|name| name == b"member_descriptor" || name.ends_with(b"._tuplegetter"))
}

/// What a cached property or a model's field has stored, which Python prefers to the descriptor.
fn in_place_of<'py>(
    descriptor: &Object,
    object: &Object<'py>,
    name: &Object<'py>,
) -> Option<Object<'py>> {
    if slots_of(descriptor).tp_descr_set.is_some() {
        return None;
    }
    // SAFETY: the GIL is held and the object is alive. The call gives a new reference or null.
    let stored = unsafe {
        forgiving(object.py(), ffi::PyObject_GenericGetDict(object.as_ptr(), std::ptr::null_mut()))
    };
    entry(stored?.cast_exact().ok()?, name)
}

#[inline(always)]
fn item<'py>(container: &Object<'py>, key: &Object<'py>) -> Option<Object<'py>> {
    if container.is_exact_instance_of::<PyDict>() {
        // SAFETY: the type has just been checked.
        return entry(unsafe { container.cast_unchecked() }, key);
    }
    if let Some(items) = sequence(container) {
        return items.get(usize::try_from(exact_int(key)?).ok()?).cloned();
    }
    (native_name(container)? == b"sqlite3.Row").then_some(())?;
    // SAFETY: the GIL is held and both are alive. The call gives a new reference or null.
    unsafe { forgiving(key.py(), ffi::PyObject_GetItem(container.as_ptr(), key.as_ptr())) }
}

#[inline(always)]
pub fn entry<'py>(dict: &Bound<'py, PyDict>, key: &Object) -> Option<Object<'py>> {
    // SAFETY: the GIL is held and both are alive. The call gives a borrowed reference or null.
    unsafe {
        let found = ffi::PyDict_GetItemWithError(dict.as_ptr(), key.as_ptr());
        forgiving(dict.py(), ffi::Py_XNewRef(found))
    }
}
