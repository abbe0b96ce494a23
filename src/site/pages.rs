//! Compiled pages, cached until one of their files changes.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use moka::sync::Cache;
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::bundle::Precompiled;
use super::{Stamp, probe};
use crate::compile::{self, Compiled, Files, Input, Options, SearchPath};
use crate::syntax::{Diagnostic, Source, decode};
use crate::{clock, hooks};

/// The cache holds pages made from this much source, and each counts for at least `MIN_WEIGHT`.
const CAPACITY: u64 = 128 << 20;
const MIN_WEIGHT: usize = 4 << 10;

pub struct Page {
    /// The page's file, or a name in angle brackets.
    pub path: PathBuf,
    pub compiled: Compiled,
    /// How much room the page's output took last time, to size the next buffer.
    pub output_size: AtomicUsize,
    /// What carries out the page's import statements, once the page has run.
    pub importer: OnceLock<Py<PyAny>>,
    /// The globals that are the same for each of the page's runs, once it has run.
    pub usual_names: OnceLock<Py<PyDict>>,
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
    /// Where the page's included files are.
    pub folder: PathBuf,
}

impl PageText {
    /// Compiles the page for a caller that keeps it.
    pub fn compile(&self, py: Python, options: &Options) -> Result<Arc<Page>, PageError> {
        self.entry(py, options).result
    }

    fn entry(&self, py: Python, options: &Options) -> Entry {
        let source = Source::new(&self.name, &self.text);
        let input = Input::Text { source, folder: &self.folder };
        Entry::compile(py, &self.name, input, options, self.text.len())
    }
}

struct Entry {
    result: Result<Arc<Page>, PageError>,
    files: Vec<Stamp>,
    weight: usize,
    /// When the files were last looked at, by [`clock::nanoseconds`].
    checked: AtomicU64,
}

/// Keeps one file's entry at hand, for a caller that asks for the same page again and again.
#[derive(Default)]
pub struct PageSlot(Mutex<Option<Arc<Entry>>>);

impl PageSlot {
    pub(super) fn current(&self, fresh_for: Duration) -> Option<Result<Arc<Page>, PageError>> {
        let entry = self.0.lock();
        entry.as_ref().filter(|entry| entry.is_current(fresh_for)).map(|entry| entry.result.clone())
    }
}

/// Keeps a few files' entries at hand, by the names under which one page asks for them.
#[derive(Default)]
pub struct PageSlots(Mutex<Vec<(Box<OsStr>, Arc<Entry>)>>);

impl PageSlots {
    const MAX: usize = 32;

    /// The page of this name. If it is not at hand or not current, `find` puts it in a slot.
    pub(super) fn get(
        &self,
        name: &OsStr,
        fresh_for: Duration,
        find: impl FnOnce(&PageSlot) -> Result<Arc<Page>, PageError>,
    ) -> Result<Arc<Page>, PageError> {
        let mut entries = self.0.lock();
        let place = entries.iter().position(|(known, _)| **known == *name);
        let stale = match place {
            Some(place) if entries[place].1.is_current(fresh_for) => {
                return entries[place].1.result.clone();
            }
            _ => place.map(|place| entries.swap_remove(place)),
        };
        // Dropping a page and compiling one both let Python run, and so other threads.
        drop((entries, stale));
        let slot = PageSlot::default();
        let result = find(&slot);
        let (found, mut entries) = (slot.0.into_inner(), self.0.lock());
        if let Some(entry) = found.as_ref().filter(|_| entries.len() < Self::MAX) {
            entries.push((name.into(), entry.clone()));
        }
        result
    }
}

pub(super) struct PageCache {
    files: Cache<PathBuf, Arc<Entry>>,
    files_of_blocks: LazyLock<Cache<PathBuf, Arc<Entry>>>,
    files_to_import: LazyLock<Cache<PathBuf, Arc<Entry>>>,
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
        Self {
            files: bounded(CAPACITY),
            files_of_blocks: LazyLock::new(|| bounded(CAPACITY / 4)),
            files_to_import: LazyLock::new(|| bounded(CAPACITY / 4)),
            texts: bounded(CAPACITY / 4),
        }
    }

    pub fn file(
        &self,
        py: Python,
        path: &Path,
        options: &Options,
        bundle: Option<&Precompiled>,
        fresh_for: Duration,
        slot: &PageSlot,
    ) -> Result<Arc<Page>, PageError> {
        let cache = match options {
            Options { selects_blocks: true, .. } => &*self.files_of_blocks,
            Options { exports_names: true, .. } => &*self.files_to_import,
            _ => &self.files,
        };
        let entry = Self::cached(py, cache, path, fresh_for, |py| {
            match bundle.and_then(|bundle| bundle.page(py, path)) {
                Some(compiled) => {
                    correct_live_lines(py);
                    Entry::new(path, Ok(compiled), Vec::new(), 0)
                }
                None => Entry::compile(py, path, Input::File(path), options, 0),
            }
        });
        let kept = Some(entry.clone()).filter(|entry| entry.may_be_kept());
        let _replaced = std::mem::replace(&mut *slot.0.lock(), kept);
        entry.result.clone()
    }

    pub fn text(
        &self,
        py: Python,
        key: &PageText,
        options: &Options,
        fresh_for: Duration,
    ) -> Result<Arc<Page>, PageError> {
        Self::cached(py, &self.texts, key, fresh_for, |py| key.entry(py, options)).result.clone()
    }

    pub fn source_files(&self) -> Vec<PathBuf> {
        let paths =
            |entry: &Entry| entry.files.iter().map(|it| it.path.clone()).collect::<Vec<_>>();
        self.files.iter().flat_map(|(_, entry)| paths(&entry)).collect()
    }

    /// Drops the pages that were made from a file. Returns whether there were any.
    pub fn forget(&self, file: &Path) -> bool {
        // A folder that is renamed takes its files along, with no event for each.
        let is_gone = !file.exists();
        let dependents = self.files.iter().filter(|(_, entry)| {
            entry
                .files
                .iter()
                .any(|stamp| stamp.path == file || (is_gone && stamp.path.starts_with(file)))
        });
        dependents.map(|(page, _)| self.files.invalidate(&*page)).count() > 0
    }

    fn cached<K, Q>(
        py: Python,
        cache: &Cache<K, Arc<Entry>>,
        key: &Q,
        fresh_for: Duration,
        make: impl FnOnce(Python) -> Entry + Send,
    ) -> Arc<Entry>
    where
        K: std::borrow::Borrow<Q> + std::hash::Hash + Eq + Send + Sync + 'static,
        Q: ToOwned<Owned = K> + std::hash::Hash + Eq + Sync + ?Sized,
    {
        let known = cache.get(key);
        if let Some(entry) = known.as_ref().filter(|entry| entry.is_current(fresh_for)) {
            return entry.clone();
        }
        // Others who want this page wait for the one compilation, which needs the GIL.
        let entry = py.detach(|| {
            let is_stale =
                |entry: &Arc<Entry>| known.as_ref().is_some_and(|known| Arc::ptr_eq(known, entry));
            cache.entry_by_ref(key).or_insert_with_if(|| Arc::new(Python::attach(make)), is_stale)
        });
        if !entry.value().may_be_kept() {
            cache.invalidate(key);
        }
        entry.into_value()
    }
}

fn correct_live_lines(py: Python) {
    if let Err(error) = hooks::CORRECT_LIVE_LINES.call(py, ()) {
        error.write_unraisable(py, None);
    }
}

impl Entry {
    /// Whether the entry may be cached: not for a missing page, nor after an error that may pass.
    fn may_be_kept(&self) -> bool {
        !matches!(self.result, Err(PageError::Missing)) && !self.files.iter().any(Stamp::has_failed)
    }

    fn is_current(&self, fresh_for: Duration) -> bool {
        let now = clock::nanoseconds();
        let age = now.saturating_sub(self.checked.load(Ordering::Relaxed));
        if u128::from(age) < fresh_for.as_nanos() {
            return true;
        }
        let is_current = self.files.iter().all(Stamp::is_current);
        if is_current {
            self.checked.store(now, Ordering::Relaxed);
        }
        is_current
    }

    fn new(
        path: &Path,
        result: Result<Compiled, PageError>,
        files: Vec<Stamp>,
        weight: usize,
    ) -> Self {
        let result = result.map(|compiled| {
            Arc::new(Page {
                path: path.to_owned(),
                compiled,
                output_size: AtomicUsize::new(0),
                importer: OnceLock::new(),
                usual_names: OnceLock::new(),
            })
        });
        Self { result, files, weight, checked: AtomicU64::new(clock::nanoseconds()) }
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
            if let SearchPath::Memory(sources) = options.search_path {
                let source = sources.get(path).ok_or(std::io::ErrorKind::NotFound)?;
                return Ok(decode::as_file(source));
            }
            let (bytes, stamp) = Stamp::read(path);
            stamps.push(stamp);
            bytes.inspect(|bytes| weight += bytes.len())
        };
        let is_file = matches!(input, Input::File(_));
        let exists = || match options.search_path {
            SearchPath::Memory(sources) => sources.contains_key(path),
            _ => probe::is_file(path).unwrap_or(true),
        };
        let result = py
            .detach(|| Files::load(input, options, &mut loader))
            .and_then(|files| compile::compile(py, &files, options));
        let result = match result {
            Ok((compiled, _)) => Ok(compiled),
            Err(_) if is_file && !exists() => Err(PageError::Missing),
            Err(error) => Err(PageError::Invalid(Arc::new(error))),
        };
        if result.as_ref().is_ok_and(|compiled| !compiled.inclusions.is_empty()) {
            correct_live_lines(py);
        }
        for warning in result.iter().flat_map(|compiled| &compiled.warnings) {
            crate::log::warning(warning.one_line());
        }
        Self::new(path, result, stamps, weight)
    }
}
