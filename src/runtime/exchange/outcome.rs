//! How a request's handlers and pages have ended.

use std::path::PathBuf;

use http::StatusCode;
use pyo3::PyErr;

pub enum Outcome {
    /// The output is the response.
    Done,
    File(PathBuf),
    /// The site's code chose a status and left the body to the server.
    Status(StatusCode),
    /// The request went wrong, so its session is not saved.
    Failed(StatusCode, PyErr),
}

impl Outcome {
    pub fn has_failed(&self) -> bool {
        matches!(self, Self::Failed(..))
    }
}
