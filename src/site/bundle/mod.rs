//! `.pspz` bundles: a zip of a site's files and their code. docs/building.md has the format.

mod unpack;
mod write;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::{Deserialize, Serialize};

pub use unpack::{Opened, open};
pub use write::write;

use super::Settings;
use crate::compile::{Compiled, Needs, SessionPolicy, relocate};
use crate::syntax::Diagnostic;

const FORMAT: u32 = 1;
const MANIFEST: &str = "manifest.json";
const SITE: &str = "site";
const CODE: &str = "code";
/// The zip's comment, and so the file's last bytes: this and the digest of all that precedes it.
const DIGEST_LABEL: &str = "pspz sha256:";
const DIGEST_LENGTH: usize = 64;

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    made_by: Toolchain,
    /// The settings that shaped the code.
    settings: String,
    /// What a run needs to know beside the code. Only the toolchain that wrote it can read it.
    pages: serde_json::Value,
    /// Symlinks, each with its target relative to the site.
    links: BTreeMap<PathBuf, PathBuf>,
    /// Folders that an `.htaccess` file restricted, each with the rule.
    restricted: BTreeMap<PathBuf, String>,
}

#[derive(Serialize, Deserialize, PartialEq, Eq)]
struct Toolchain {
    python: String,
    pspages: String,
    compiler: String,
}

impl Toolchain {
    fn current() -> Self {
        let python = Python::attach(|py| {
            let version = py.version_info();
            // With -O, code is compiled without its assertions.
            let level = py
                .import("sys")
                .and_then(|sys| sys.getattr("flags")?.getattr("optimize")?.extract());
            format!(
                "{}.{}{}{}",
                version.major,
                version.minor,
                version.suffix.unwrap_or(""),
                " -O".repeat(level.unwrap_or(0))
            )
        });
        Self {
            python,
            pspages: env!("CARGO_PKG_VERSION").into(),
            compiler: env!("PSPAGES_COMPILER").into(),
        }
    }
}

fn compile_settings(settings: &Settings) -> String {
    let encoding = settings.encoding.map_or("none", |encoding| encoding.0.name());
    let Settings { autoescape, literal_backslashes, optimize, .. } = settings;
    format!(
        "autoescape={autoescape} literal_backslashes={literal_backslashes} encoding={encoding} optimize={optimize}"
    )
}

#[derive(Serialize, Deserialize, Clone, Copy)]
pub struct PageFacts {
    optimized: bool,
    needs: Needs,
    session: Option<SessionPolicy>,
}

impl PageFacts {
    pub fn of(compiled: &Compiled) -> Self {
        Self { optimized: compiled.optimized, needs: compiled.needs, session: compiled.session }
    }
}

/// A code object as bytes that do not depend on where or when it was made.
pub fn freeze<'py>(code: &Bound<'py, PyAny>, root: &Path) -> PyResult<Bound<'py, PyBytes>> {
    // Later versions of marshal record reference counts, which vary from run to run.
    const MARSHAL_VERSION: i32 = 2;
    pyo3::marshal::dumps(&relocate::rebase(code, root, Path::new(SITE))?, MARSHAL_VERSION)
}

/// The code in an unpacked bundle.
pub struct Precompiled {
    folder: PathBuf,
    is_usable: bool,
    pages: BTreeMap<PathBuf, PageFacts>,
    restricted: BTreeMap<PathBuf, String>,
}

impl Precompiled {
    pub(super) fn open(folder: &Path, settings: &Settings) -> Result<Self, Diagnostic> {
        let path = folder.join(MANIFEST);
        let read =
            || Ok::<Manifest, std::io::Error>(serde_json::from_slice(&std::fs::read(&path)?)?);
        let manifest = read().map_err(|error| Diagnostic::about(&path, error.to_string()))?;
        let is_usable = manifest.made_by == Toolchain::current()
            && manifest.settings == compile_settings(settings);
        let pages = serde_json::from_value(manifest.pages).unwrap_or_default();
        Ok(Self { folder: folder.to_owned(), is_usable, pages, restricted: manifest.restricted })
    }

    fn relative<'a>(&self, path: &'a Path) -> Option<&'a Path> {
        path.strip_prefix(self.folder.join(SITE)).ok()
    }

    /// The code of a page or a module, if the bundle has it for this Python.
    pub fn code<'py>(&self, py: Python<'py>, path: &Path) -> Option<Bound<'py, PyAny>> {
        let relative = self.relative(path).filter(|_| self.is_usable)?;
        let code =
            pyo3::marshal::loads(py, &std::fs::read(self.folder.join(CODE).join(relative)).ok()?)
                .ok()?;
        relocate::rebase(&code, Path::new(SITE), &self.folder.join(SITE)).ok()
    }

    pub(super) fn page(&self, py: Python, path: &Path) -> Option<Compiled> {
        let PageFacts { optimized, needs, session } = *self.pages.get(self.relative(path)?)?;
        let code = self.code(py, path)?.unbind();
        Some(Compiled {
            code,
            optimized,
            needs,
            session,
            warnings: Vec::new(),
            inclusions: Vec::new(),
        })
    }

    pub(super) fn restriction(&self, folder: &Path) -> Option<String> {
        self.restricted.get(self.relative(folder)?).cloned()
    }
}
