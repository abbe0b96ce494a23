use std::cell::{Ref, RefCell, RefMut};

use pyo3::{PyVisit, Python};

/// State that the GIL guards, at the price of a `RefCell`: the output path cannot afford a lock.
///
/// A borrow must end before any Python runs or the GIL is released.
#[derive(Default)]
pub struct GilCell<T>(RefCell<T>);

// SAFETY: every access needs a proof of the GIL, so no two threads touch the `RefCell` at once. The
// module declares that it needs the GIL, and free-threaded builds are refused at compile time.
unsafe impl<T: Send> Sync for GilCell<T> {}

#[cfg(Py_GIL_DISABLED)]
compile_error!("pspages needs a Python with the GIL");

impl<T> GilCell<T> {
    pub const fn new(value: T) -> Self {
        Self(RefCell::new(value))
    }

    #[inline]
    pub fn get<'a>(&'a self, _py: Python<'a>) -> RefMut<'a, T> {
        self.0.borrow_mut()
    }

    /// For the garbage collector, which holds the GIL while it visits.
    pub fn for_collector<'a>(&'a self, _visit: &'a PyVisit) -> Option<Ref<'a, T>> {
        self.0.try_borrow().ok()
    }
}
