//! A site as the runtime and the Python package hold it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use sha2::{Digest, Sha256};

use super::errors::{page_error, syntax_error};
use super::page::Page;
use crate::compile::{Files, Input, Program, tidy};
use crate::session::{self, Address, Sessions};
use crate::site::bundle::{self, Opened};
use crate::site::settings::Override;
use crate::site::{Origin, PageText, Settings, Site, Stamp, Visitor};
use crate::syntax::Source;

#[pyclass(frozen, dict, name = "Site", module = "pspages._native")]
pub struct App {
    pub site: Site,
    /// Site code imports the modules beside it. A lone template has no folder to call its own.
    pub has_modules: bool,
    sessions: OnceLock<Arc<Sessions>>,
    settings: PyOnceLock<Py<PyAny>>,
    /// Keeps a bundle unpacked.
    _opened: Option<Opened>,
}

impl App {
    pub fn new(site: Site) -> Self {
        Self {
            site,
            has_modules: true,
            sessions: OnceLock::new(),
            settings: PyOnceLock::new(),
            _opened: None,
        }
    }

    pub(super) fn local_sessions(&self) -> Option<&Arc<Sessions>> {
        self.sessions.get().filter(|sessions| sessions.is_local)
    }

    /// The store, opened on first use; after a failure the next use tries again.
    pub(super) fn sessions(&self) -> session::Result<&Arc<Sessions>> {
        if let Some(sessions) = self.sessions.get() {
            return Ok(sessions);
        }
        let opened = Sessions::open(&session_address(&self.site)?)?;
        Ok(self.sessions.get_or_init(|| opened))
    }
}

/// Where a site's sessions are kept.
pub fn session_address(site: &Site) -> session::Result<Address> {
    let settings = &site.settings.sessions;
    let invalid = |message: String| session::Error::Store(message);
    let path = match settings.store.as_deref() {
        Some(url) if url.contains("://") && !url.starts_with("sqlite://") => {
            let address = Address::Redis {
                url: url.into(),
                prefix: settings.prefix.clone(),
                lease: settings.lease.0,
            };
            return address.check().map(|()| address);
        }
        Some(path) => tidy(&site.root().join(path.trim_start_matches("sqlite://"))),
        None => default_store(site).ok_or_else(|| {
            invalid("set XDG_STATE_HOME or HOME, or `store` in [sessions]".into())
        })?,
    };
    let real = path.ancestors().find_map(|folder| folder.canonicalize().ok()).unwrap_or_default();
    // The default is private under a dot-folder, as when a home folder is served.
    let is_served = |below: &Path| {
        settings.store.is_some()
            || !below.iter().any(|name| name.as_encoded_bytes().starts_with(b"."))
    };
    if real.starts_with(site.root()) && path.strip_prefix(site.root()).ok().is_none_or(is_served) {
        return Err(invalid(format!(
            "{} is inside the served folder; keep sessions outside it",
            path.display()
        )));
    }
    Ok(Address::Sqlite(path))
}

fn default_store(site: &Site) -> Option<PathBuf> {
    let at_root = site
        .settings
        .location
        .iter()
        .filter(|location| location.path.0.is_empty())
        .map(|location| &location.options);
    let chosen = at_root
        .rev()
        .chain([&site.settings.options])
        .find_map(|options| options.get("mod_python.session.database_directory"));
    let state = chosen.map(|folder| tidy(&site.root().join(&folder.0)));
    let state = state.or_else(|| {
        std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute())
    });
    let state = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?;
    let identity = &site.origin.identity;
    let digest = hex::encode(&Sha256::digest(identity.as_os_str().as_encoded_bytes())[..8]);
    Some(
        state
            .join("pspages")
            .join(format!("{}-{digest}", identity.file_name().unwrap_or_default().display()))
            .join("sessions.db"),
    )
}

#[pymethods]
impl App {
    /// Opens a folder or a bundle. `overrides` maps top-level settings to their values as text.
    #[staticmethod]
    fn open(
        path: PathBuf,
        overrides: Vec<(String, String)>,
        use_environment: bool,
    ) -> PyResult<Self> {
        let opened = bundle::open(&path).map_err(|error| match path.try_exists() {
            Ok(false) => PyOSError::new_err((
                libc::ENOENT,
                "No such site",
                path.to_string_lossy().into_owned(),
            )),
            _ => PyValueError::new_err(error.to_string()),
        })?;
        let mut all = if use_environment { Override::from_environment() } else { Vec::new() };
        all.extend(overrides.into_iter().map(|(name, value)| Override {
            key: format!("/{name}"),
            given_as: name,
            value,
        }));
        let site = Site::open(opened.origin.clone(), &all, false)
            .map_err(|error| PyValueError::new_err(error.to_string()))?;
        Ok(Self { _opened: Some(opened), ..Self::new(site) })
    }

    /// A site for one template from a string. Its includes are in the working directory.
    #[staticmethod]
    fn for_template(py: Python, autoescape: bool, literal_backslashes: bool) -> PyResult<Self> {
        let root = std::env::current_dir().unwrap_or_else(|_| "/".into());
        let origin = Origin { identity: root.clone(), root, unpacked: None };
        let site = Site::new(
            origin,
            Settings { autoescape, literal_backslashes, ..Settings::default() },
            false,
        );
        Ok(Self {
            has_modules: false,
            ..Self::new(site.map_err(|error| syntax_error(py, &error))?)
        })
    }

    #[getter]
    fn root(&self) -> &std::ffi::OsStr {
        self.site.root().as_os_str()
    }

    #[getter]
    fn dev(&self) -> bool {
        self.site.dev
    }

    #[getter]
    fn settings<'py>(&self, py: Python<'py>) -> PyResult<&Bound<'py, PyAny>> {
        let convert = || {
            to_python(py, &serde_json::to_value(&self.site.settings).map_err(std::io::Error::from)?)
                .map(Bound::unbind)
        };
        Ok(self.settings.get_or_try_init(py, convert)?.bind(py))
    }

    fn page(slf: &Bound<Self>, path: PathBuf) -> PyResult<Page> {
        let path = tidy(&path);
        Ok(Page::new(
            slf,
            slf.get()
                .site
                .page(slf.py(), &path)
                .map_err(|error| page_error(slf.py(), &path, error))?,
        ))
    }

    fn page_from_text(
        slf: &Bound<Self>,
        text: String,
        name: PathBuf,
        folder: PathBuf,
    ) -> PyResult<Page> {
        let key = PageText { text, name, folder };
        Ok(Page::new(
            slf,
            slf.get()
                .site
                .page_from_text(slf.py(), &key)
                .map_err(|error| page_error(slf.py(), &key.name, error))?,
        ))
    }

    fn compile_text(slf: &Bound<Self>, text: String, name: PathBuf) -> PyResult<Page> {
        let (py, site) = (slf.py(), &slf.get().site);
        let key = PageText { text, name, folder: site.root().into() };
        Ok(Page::new(
            slf,
            site.compile_text(py, &key).map_err(|error| page_error(py, &key.name, error))?,
        ))
    }

    /// The plain Python for the page at `path`, or for `text` as if it were there.
    #[pyo3(signature = (path, text = None))]
    fn translate(&self, py: Python, path: PathBuf, text: Option<String>) -> PyResult<String> {
        let folder = path.parent().unwrap_or(&path);
        let input = text.map_or(Input::File(&path), |text| Input::Text {
            source: Source::new(&path, text),
            folder,
        });
        let options = self.site.options();
        let files = Files::load(input, &options, &mut |path: &Path| Stamp::read(path).0);
        files
            .and_then(|files| Ok(Program::new(&files, &options)?.generate(false).python))
            .map_err(|error| syntax_error(py, &error))
    }

    /// A file's text, decoded as a page would be, or as well as it can be.
    fn source(&self, path: PathBuf) -> PyResult<String> {
        let bytes = Stamp::read(&path).0?;
        let decoded = crate::syntax::decode::page(&path, &bytes, self.site.options().encoding);
        Ok(decoded.map_or_else(
            |_| crate::syntax::decode::lenient(&bytes).into_owned(),
            |source| source.text,
        ))
    }

    /// A module's code from the bundle.
    fn module_code<'py>(&self, py: Python<'py>, path: PathBuf) -> Option<Bound<'py, PyAny>> {
        self.site.precompiled()?.code(py, &path)
    }

    /// The file or folder behind a URL path.
    fn file_for(&self, url: &str) -> std::ffi::OsString {
        let (base, rest) = self.site.base_of(url);
        tidy(&base.join(rest.trim_start_matches('/'))).into()
    }

    /// Whether a visitor may have this file run, as a page or as a published module.
    fn may_run(&self, path: PathBuf) -> bool {
        !self.site.is_private(&self.site.base_of_file(&path), &path, Visitor::Client)
    }

    /// Whether a file's text must stay on the server, though it is no page.
    fn is_secret(&self, path: PathBuf) -> bool {
        !self.site.is_page(&path) && self.site.has_source_name(&path.canonicalize().unwrap_or(path))
    }
}

fn to_python<'py>(py: Python<'py>, value: &serde_json::Value) -> PyResult<Bound<'py, PyAny>> {
    use pyo3::IntoPyObjectExt;
    use pyo3::types::IntoPyDict;
    use serde_json::Value;
    match value {
        Value::Null => py.None().into_bound_py_any(py),
        Value::Bool(flag) => flag.into_bound_py_any(py),
        Value::Number(number) if number.is_f64() => number.as_f64().into_bound_py_any(py),
        Value::Number(number) => number.as_u64().into_bound_py_any(py),
        Value::String(text) => text.into_bound_py_any(py),
        Value::Array(items) => items
            .iter()
            .map(|item| to_python(py, item))
            .collect::<PyResult<Vec<_>>>()?
            .into_bound_py_any(py),
        Value::Object(table) => {
            let entries = table
                .iter()
                .map(|(key, item)| Ok((key, to_python(py, item)?)))
                .collect::<PyResult<Vec<_>>>()?;
            Ok(entries.into_py_dict(py)?.into_any())
        }
    }
}
