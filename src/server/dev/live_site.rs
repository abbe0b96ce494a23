//! Under `--dev`, the site as psp.toml says now.

use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use arc_swap::ArcSwap;
use pyo3::prelude::*;

use crate::runtime::App;
use crate::site::settings::{FILE_NAME, Override};
use crate::site::{Site, Stamp};
use crate::syntax::Diagnostic;

pub struct LiveSite {
    app: Arc<ArcSwap<Py<App>>>,
    overrides: Vec<Override>,
    /// The folder's device and inode, and psp.toml, as they were when the site was last opened.
    seen: Option<(Option<(u64, u64)>, Stamp)>,
    /// What is wrong with psp.toml. The site then stays as it was.
    pub error: Option<Diagnostic>,
}

impl LiveSite {
    pub fn new(app: Arc<ArcSwap<Py<App>>>, overrides: Vec<Override>) -> Self {
        Self { app, overrides, seen: None, error: None }
    }

    /// Reopens the site if it has changed. Returns whether it had.
    pub fn refresh(&mut self) -> bool {
        let origin = self.app.load().get().site.origin.clone();
        // A checkout or a generator may replace the whole folder.
        let root = origin.root.metadata().ok().map(|folder| (folder.dev(), folder.ino()));
        if let Some((known_root, settings)) = &self.seen {
            let has_moved = *known_root != root && origin.enter().is_ok();
            if !has_moved && settings.is_current() {
                return false;
            }
        }
        self.seen = Some((root, Stamp::read(&origin.root.join(FILE_NAME)).1));
        let reopened = Site::open(origin, &self.overrides, true).map(|site| {
            // The one time that the I/O thread takes the GIL, and only in development.
            if let Ok(app) = Python::attach(|py| Py::new(py, App::new(site))) {
                self.app.store(Arc::new(app));
            }
        });
        self.error = reopened.err();
        true
    }
}
