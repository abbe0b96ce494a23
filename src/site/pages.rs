//! Compiled pages, cached until one of their files changes.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Instant;

use moka::sync::Cache;
use parking_lot::Mutex;
use pyo3::prelude::*;

use super::{Site, Stamp};
use crate::compile::{self, Compiled, Files, Input, Options};
use crate::syntax::{Diagnostic, Source};

/// The cache holds pages made from this much source, and each counts for at least `MIN_WEIGHT`.
const CAPACITY: u64 = 128 << 20;
const MIN_WEIGHT: usize = 4 << 10;

pub struct Page {
    /// The page's file, or a name in angle brackets.
    pub path: PathBuf,
    pub compiled: Compiled,
    /// How much room its output took last time, to size the next buffer.
    pub output_size: AtomicUsize,
}

#[derive(Clone)]
pub enum PageError {
    Missing,
    Invalid(Arc<Diagnostic>),
}

/// A page that is in no file.
#[derive(PartialEq, Eq, Hash, Clone)]
pub struct PageText {
    pub text: String,
    pub name: PathBuf,
    /// Where its includes are.
    pub folder: PathBuf,
}

struct Entry {
    result: Result<Arc<Page>, PageError>,
    files: Vec<Stamp>,
    weight: usize,
    checked: Mutex<Instant>,
}

pub(super) struct PageCache {
    files: Cache<PathBuf, Arc<Entry>>,
    texts: Cache<PageText, Arc<Entry>>,
}

impl PageCache {
    pub fn new() -> Self {
        fn bounded<K: std::hash::Hash + Eq + Send + Sync + 'static>(
            capacity: u64,
        ) -> Cache<K, Arc<Entry>> {
            let weigh = |_: &K, entry: &Arc<Entry>| {
                entry.weight.clamp(MIN_WEIGHT, u32::MAX as usize) as u32
            };
            Cache::builder().max_capacity(capacity).weigher(weigh).build()
        }
        Self { files: bounded(CAPACITY), texts: bounded(CAPACITY / 4) }
    }
}

impl Site {
    /// The compiled form of a file, by its absolute path.
    pub fn page(&self, py: Python, path: &Path) -> Result<Arc<Page>, PageError> {
        self.cached(py, &self.pages.files, path, |py| {
            match self.precompiled.as_ref().and_then(|bundle| bundle.page(py, path)) {
                Some(compiled) => Entry::new(path, Ok(compiled), Vec::new(), 0),
                None => Entry::compile(py, path, Input::File(path), &self.options(), 0),
            }
        })
    }

    pub fn page_from_text(&self, py: Python, key: &PageText) -> Result<Arc<Page>, PageError> {
        self.cached(py, &self.pages.texts, key, |py| self.text_entry(py, key))
    }

    /// Compiles a page for a caller that keeps it.
    pub fn compile_text(&self, py: Python, key: &PageText) -> Result<Arc<Page>, PageError> {
        self.text_entry(py, key).result
    }

    fn text_entry(&self, py: Python, key: &PageText) -> Entry {
        let input = Input::Text { source: Source::new(&key.name, &key.text), folder: &key.folder };
        Entry::compile(py, &key.name, input, &self.options(), key.text.len())
    }

    /// Drops the pages that were made from a file. Returns whether there were any.
    pub fn forget(&self, file: &Path) -> bool {
        // A folder that is renamed takes its files along, with no event for each.
        let is_gone = !file.exists();
        let dependents = self.pages.files.iter().filter(|(_, entry)| {
            entry
                .files
                .iter()
                .any(|stamp| stamp.path == file || (is_gone && stamp.path.starts_with(file)))
        });
        dependents.map(|(page, _)| self.pages.files.invalidate(&*page)).count() > 0
    }

    fn cached<K, Q>(
        &self,
        py: Python,
        cache: &Cache<K, Arc<Entry>>,
        key: &Q,
        make: impl FnOnce(Python) -> Entry + Send,
    ) -> Result<Arc<Page>, PageError>
    where
        K: std::borrow::Borrow<Q> + std::hash::Hash + Eq + Send + Sync + 'static,
        Q: ToOwned<Owned = K> + std::hash::Hash + Eq + Sync + ?Sized,
    {
        let known = cache.get(key);
        if let Some(entry) = known.as_ref().filter(|entry| self.is_current(entry)) {
            return entry.result.clone();
        }
        // Others who want this page wait for the one compilation, which needs the GIL.
        let entry = py.detach(|| {
            let is_stale =
                |entry: &Arc<Entry>| known.as_ref().is_some_and(|known| Arc::ptr_eq(known, entry));
            cache.entry_by_ref(key).or_insert_with_if(|| Arc::new(Python::attach(make)), is_stale)
        });
        let result = entry.value().result.clone();
        if matches!(result, Err(PageError::Missing)) {
            cache.invalidate(key);
        }
        result
    }

    fn is_current(&self, entry: &Entry) -> bool {
        let now = Instant::now();
        let mut checked = entry.checked.lock();
        if now.duration_since(*checked) < self.fresh_for() {
            return true;
        }
        let is_current = entry.files.iter().all(Stamp::is_current);
        if is_current {
            *checked = now;
        }
        is_current
    }
}

impl Entry {
    fn new(
        path: &Path,
        result: Result<Compiled, PageError>,
        files: Vec<Stamp>,
        weight: usize,
    ) -> Self {
        let result = result.map(|compiled| {
            Arc::new(Page { path: path.to_owned(), compiled, output_size: AtomicUsize::new(0) })
        });
        Self { result, files, weight, checked: Mutex::new(Instant::now()) }
    }

    fn compile(
        py: Python,
        path: &Path,
        input: Input,
        options: &Options,
        mut weight: usize,
    ) -> Self {
        let mut stamps = Vec::new();
        let mut loader = |path: &Path| {
            let (bytes, stamp) = Stamp::read(path);
            stamps.push(stamp);
            bytes.inspect(|bytes| weight += bytes.len())
        };
        let is_file = matches!(input, Input::File(_));
        let result = py
            .detach(|| Files::load(input, options, &mut loader))
            .and_then(|files| compile::compile(py, &files, options));
        let result = match result {
            Ok((compiled, _)) => Ok(compiled),
            Err(_) if is_file && !path.is_file() => Err(PageError::Missing),
            Err(error) => Err(PageError::Invalid(Arc::new(error))),
        };
        for warning in result.iter().flat_map(|compiled| &compiled.warnings) {
            crate::log::warning(warning.one_line());
        }
        Self::new(path, result, stamps, weight)
    }
}
