//! The filters that a body passes through.

use pyo3::prelude::*;

/// Each filter's name and its function, which takes a piece and whether that is the last.
#[derive(Default)]
pub struct FilterChain(Vec<(String, Py<PyAny>)>);

impl FilterChain {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|(known, _)| known.eq_ignore_ascii_case(name))
    }

    pub fn push(&mut self, name: &str, filter: Py<PyAny>) {
        self.0.push((name.into(), filter));
    }

    pub fn clone_ref(&self, py: Python) -> Self {
        Self(self.0.iter().map(|(name, filter)| (name.clone(), filter.clone_ref(py))).collect())
    }

    pub fn apply(&self, py: Python, piece: Vec<u8>, is_last: bool) -> PyResult<Vec<u8>> {
        self.0
            .iter()
            .try_fold(piece, |piece, (_, filter)| filter.call1(py, (piece, is_last))?.extract(py))
    }
}
