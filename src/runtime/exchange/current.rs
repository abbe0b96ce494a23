//! The request that a thread is serving, for code that is not handed one.

use std::cell::RefCell;

use pyo3::prelude::*;

use super::request::Request;

thread_local! {
    static CURRENT: RefCell<Option<Py<Request>>> = const { RefCell::new(None) };
}

/// Makes a request the thread's current one, until this is dropped.
pub struct Serving {
    outer: Option<Py<Request>>,
}

pub fn serving(request: &Bound<Request>) -> Serving {
    Serving { outer: CURRENT.replace(Some(request.clone().unbind())) }
}

impl Drop for Serving {
    fn drop(&mut self) {
        drop(CURRENT.replace(self.outer.take()));
    }
}

pub fn request(py: Python) -> Option<Py<Request>> {
    CURRENT.with_borrow(|current| current.as_ref().map(|request| request.clone_ref(py)))
}
