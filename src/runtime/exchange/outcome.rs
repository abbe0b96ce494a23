//! How a request's handlers and pages have ended.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use http::StatusCode;
use pyo3::PyErr;

pub enum Outcome {
    /// The output is the response.
    Done,
    File(FileToSend),
    /// The site's code chose a status and left the body to the server.
    Status(StatusCode),
    /// The request went wrong, so its session is not saved.
    Failed(StatusCode, PyErr),
}

pub enum FileToSend {
    /// The static file that was asked for.
    Static(PathBuf),
    /// A page's download, which may have lost its name by now.
    Download(File),
}

impl FileToSend {
    pub fn open(&self) -> io::Result<File> {
        match self {
            Self::Static(path) => File::open(path),
            Self::Download(file) => file.try_clone(),
        }
    }
}

impl Outcome {
    pub fn has_failed(&self) -> bool {
        matches!(self, Self::Failed(..))
    }
}
