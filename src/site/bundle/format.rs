//! What a bundle holds beside the site's files, and how that is read back.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::Duration;

use pyo3::marshal;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::compile::codegen::relocate;
use crate::compile::plan::{self, Plan};
use crate::compile::{Compiled, Needs, SessionPolicy};
use crate::hooks;
use crate::site::Settings;
use crate::syntax::Diagnostic;

pub const FORMAT: u32 = 1;
pub const MANIFEST: &str = "manifest.json";
pub const SITE: &str = "site";
pub const CODE: &str = "code";
/// Starts the zip's comment, and so the file's last bytes. The digest of all before it follows.
pub const DIGEST_LABEL: &str = "pspz sha256:";
pub const DIGEST_LENGTH: usize = 64;

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub format: u32,
    pub made_by: Toolchain,
    /// The settings that shaped the code.
    pub settings: String,
    /// What a run needs to know beside the code. Only the toolchain that wrote it can read it.
    pub pages: serde_json::Value,
    /// Symlinks, each with its target relative to the site.
    pub links: BTreeMap<PathBuf, PathBuf>,
    /// Folders that an `.htaccess` file restricted, each with the rule.
    pub restricted: BTreeMap<PathBuf, String>,
}

#[derive(Serialize, Deserialize, PartialEq, Eq)]
pub struct Toolchain {
    pub python: String,
    pub pspages: String,
    pub compiler: String,
}

impl Toolchain {
    pub fn current() -> Self {
        let python = Python::attach(|py| {
            let version = py.version_info();
            // With -O, code is compiled without its assertions.
            let level = hooks::SYS
                .get(py)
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

pub fn compile_settings(settings: &Settings) -> String {
    let encoding = settings.encoding.map_or("none", |encoding| encoding.0.name());
    let Settings { syntax, autoescape, literal_backslashes, optimize, .. } = settings;
    format!(
        "syntax={syntax:?} autoescape={autoescape:?} literal_backslashes={literal_backslashes:?} \
         encoding={encoding} optimize={optimize}"
    )
}

#[derive(Serialize, Deserialize, Clone)]
pub struct PageFacts {
    optimized: bool,
    needs: Needs,
    session: Option<SessionPolicy>,
    timeout: Option<Duration>,
    methods: Option<Vec<String>>,
    #[serde(default)]
    plan: Option<String>,
}

impl PageFacts {
    pub fn of(compiled: &Compiled) -> Self {
        let Compiled { optimized, needs, session, timeout, .. } = *compiled;
        let plan = compiled.plan.as_ref().and_then(Plan::constant).map(str::to_owned);
        Self { optimized, needs, session, timeout, methods: compiled.methods.clone(), plan }
    }
}

/// A code object as bytes that do not depend on where or when it was made.
pub fn freeze<'py>(code: &Bound<'py, PyAny>, root: &Path) -> PyResult<Bound<'py, PyBytes>> {
    const WITHOUT_REFERENCES: i32 = 2;
    const WITH_SLICES: i32 = 5;
    let code = relocate::rebase(code, root, Path::new(SITE), plan::freeze)?;
    if cfg!(not(Py_3_14)) {
        return marshal::dumps(&code, WITHOUT_REFERENCES);
    }
    // Slices are constants from Python 3.14 on. Their version of marshal marks each object that
    // has several owners, which varies from run to run, except in a copy that nothing else holds.
    let copy = marshal::loads(code.py(), marshal::dumps(&code, WITH_SLICES)?.as_bytes())?;
    marshal::dumps(&copy, WITH_SLICES)
}

/// The code in an unpacked bundle.
pub struct Precompiled {
    folder: PathBuf,
    is_usable: bool,
    pages: BTreeMap<PathBuf, PageFacts>,
    restricted: BTreeMap<PathBuf, String>,
}

impl Precompiled {
    pub fn open(folder: &Path, settings: &Settings) -> Result<Self, Diagnostic> {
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
            marshal::loads(py, &std::fs::read(self.folder.join(CODE).join(relative)).ok()?).ok()?;
        relocate::rebase(&code, Path::new(SITE), &self.folder.join(SITE), plan::thaw).ok()
    }

    pub fn page(&self, py: Python, path: &Path) -> Option<Compiled> {
        let PageFacts { optimized, needs, session, timeout, methods, plan } =
            self.pages.get(self.relative(path)?)?.clone();
        let code = self.code(py, path)?.unbind();
        Some(Compiled {
            code,
            optimized,
            plan: plan.and_then(|constant| Plan::from_constant(py, &constant).ok()),
            needs,
            session,
            timeout,
            methods,
            warnings: Vec::new(),
            inclusions: Vec::new(),
        })
    }

    pub fn restriction(&self, folder: &Path) -> Option<String> {
        self.restricted.get(self.relative(folder)?).cloned()
    }
}

/// The digest of all but the file's last bytes. Leaves the file positioned at those.
pub fn digest(file: &mut File) -> io::Result<String> {
    let length = file.seek(SeekFrom::End(0))?.saturating_sub(DIGEST_LENGTH as u64);
    file.rewind()?;
    let (mut content, mut hasher, mut buffer) =
        (file.take(length), Sha256::new(), vec![0; 1 << 16]);
    loop {
        match content.read(&mut buffer)? {
            0 => return Ok(hex::encode(hasher.finalize())),
            count => hasher.update(&buffer[..count]),
        }
    }
}
