use std::cell::{RefCell, RefMut};

use pyo3::Python;

/// State that the GIL guards, at the price of a `RefCell`: the output path cannot afford a lock.
///
/// A borrow must end before any Python runs or the GIL is released.
pub struct GilCell<T>(RefCell<T>);

// SAFETY: every access needs the GIL's token, so no two threads touch the `RefCell` at once. The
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
}
