//! `App`: a site, for the Python package.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;

use super::page::PageHandle;
use super::table::directives;
use crate::compile::{Files, Input, Options, Program, SearchPath, tidy};
use crate::runtime::App;
use crate::runtime::errors::{page_error, syntax_error};
use crate::runtime::table::Table;
use crate::site::private::{self, other_languages};
use crate::site::settings::{Names, Override};
use crate::site::{Origin, PageText, Requester, Settings, Site, Stamp, bundle, settings};
use crate::syntax::Source;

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
        all.extend(as_overrides(overrides));
        let site = Site::open(opened.origin.clone(), &all, false)
            .map_err(|error| PyValueError::new_err(error.to_string()))?;
        Ok(Self::of_opened(site, opened))
    }

    /// A site for one template from a string. Its includes are in the working directory.
    #[staticmethod]
    fn for_template(overrides: Vec<(String, String)>) -> PyResult<Self> {
        without_files(std::env::current_dir().unwrap_or_else(|_| "/".into()), overrides)
            .map(Self::without_modules)
    }

    /// Templates in memory, by their names.
    #[staticmethod]
    fn of_sources(
        sources: HashMap<PathBuf, String>,
        overrides: Vec<(String, String)>,
    ) -> PyResult<Self> {
        let mut site = without_files("/<templates>".into(), overrides)?;
        let by_path = sources.into_iter().map(|(name, text)| (tidy(&site.root().join(name)), text));
        site.search_path = SearchPath::Memory(by_path.collect());
        Ok(Self::without_modules(site))
    }

    /// Templates in several folders, with the settings of the first.
    #[staticmethod]
    fn of_folders(folders: Vec<PathBuf>, overrides: Vec<(String, String)>) -> PyResult<Self> {
        let real = |folder: &PathBuf| {
            let missing = || {
                PyOSError::new_err((libc::ENOENT, "No such folder", folder.as_os_str().to_owned()))
            };
            folder.canonicalize().ok().filter(|real| real.is_dir()).ok_or_else(missing)
        };
        let folders = folders.iter().map(real).collect::<PyResult<Vec<_>>>()?;
        let mut app = Self::open(folders.first().cloned().unwrap_or_default(), overrides, false)?;
        app.site.search_path = SearchPath::Folders(folders);
        Ok(app)
    }

    /// The folders of the search path. Empty unless the site is made of several.
    #[getter]
    fn folders(&self) -> Vec<&std::ffi::OsStr> {
        let SearchPath::Folders(folders) = &self.site.search_path else { return Vec::new() };
        folders.iter().map(|folder| folder.as_os_str()).collect()
    }

    /// A site that is only imported from.
    #[staticmethod]
    fn for_modules(py: Python, root: PathBuf, python_path: Vec<String>) -> PyResult<Self> {
        let settings = Settings { python_path: Names(python_path), ..Settings::default() };
        let site = Origin::folder(&root).and_then(|origin| Site::new(origin, settings, false));
        site.map(Self::new).map_err(|error| syntax_error(py, &error))
    }

    /// The folder that a symlink in the site's path stands for.
    #[getter]
    fn release(&self) -> Option<&std::ffi::OsStr> {
        self.site.origin.release().map(Path::as_os_str)
    }

    #[getter]
    fn root(&self) -> &std::ffi::OsStr {
        self.site.root().as_os_str()
    }

    /// The root and the `imports` setting. Sites that agree in them share their modules.
    #[getter]
    fn import_key<'py>(&self, py: Python<'py>) -> PyResult<&Bound<'py, PyAny>> {
        let make = || (self.root(), self.settings(py)?.get_item("imports")?).into_py_any(py);
        Ok(self.import_key.get_or_try_init(py, make)?.bind(py))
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

    #[pyo3(signature = (path, selects_blocks = false))]
    fn page(slf: &Bound<Self>, path: PathBuf, selects_blocks: bool) -> PyResult<PageHandle> {
        let (py, site, path) = (slf.py(), &slf.get().site, tidy(&path));
        let page =
            if selects_blocks { site.page_of_blocks(py, &path) } else { site.page(py, &path) };
        Ok(PageHandle::new(slf, page.map_err(|error| page_error(py, &path, error))?))
    }

    fn page_from_text(
        slf: &Bound<Self>,
        text: String,
        name: PathBuf,
        folder: PathBuf,
    ) -> PyResult<PageHandle> {
        let key = PageText { text, name, folder };
        Ok(PageHandle::new(
            slf,
            slf.get()
                .site
                .page_from_text(slf.py(), &key)
                .map_err(|error| page_error(slf.py(), &key.name, error))?,
        ))
    }

    fn compile_text(
        slf: &Bound<Self>,
        text: String,
        name: PathBuf,
        selects_blocks: bool,
    ) -> PyResult<PageHandle> {
        let (py, site) = (slf.py(), &slf.get().site);
        let key = PageText { text, name, folder: site.root().into() };
        Ok(PageHandle::new(
            slf,
            key.compile(py, &Options { selects_blocks, ..site.options() })
                .map_err(|error| page_error(py, &key.name, error))?,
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
        let files = Files::load(input, &options, &mut Stamp::bytes_of);
        files
            .and_then(|files| Ok(Program::new(&files, &options)?.generate(false).python))
            .map_err(|error| syntax_error(py, &error))
    }

    /// A file's text, decoded as a page would be, or as well as it can be.
    fn source(&self, path: PathBuf) -> PyResult<String> {
        let bytes = Stamp::bytes_of(&path)?;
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

    /// `get_config()`, outside every location.
    fn directives(&self, py: Python) -> PyResult<Table> {
        directives(py, &self.site, self.site.rules(&[]))
    }

    fn handlers(&self) -> Vec<(&str, OsString, &str)> {
        self.site.handlers()
    }

    /// Whether a visitor may have this file run, as a page or as a published module.
    fn may_run(&self, path: PathBuf) -> PyResult<bool> {
        let base = self.site.base_of_file(&path);
        Ok(!private::is_private(&self.site, &base, &path, Requester::Client)?)
    }

    /// Whether a file in the site is free of code and secrets, as far as its name tells.
    fn may_send(&self, path: PathBuf) -> PyResult<bool> {
        Ok(self.may_run(path.clone())?
            && !private::is_source(&self.site, &path)?
            && !other_languages::is_source(&path)?)
    }

    /// Whether a file's text must stay on the server, though it is no page.
    fn is_secret(&self, path: PathBuf) -> PyResult<bool> {
        Ok(private::is_secret(&self.site, &path)?)
    }
}

fn as_overrides(settings: Vec<(String, String)>) -> Vec<Override> {
    let as_override = |(name, value)| Override { key: format!("/{name}"), given_as: name, value };
    settings.into_iter().map(as_override).collect()
}

/// A site that reads no psp.toml.
fn without_files(root: PathBuf, overrides: Vec<(String, String)>) -> PyResult<Site> {
    let origin = Origin { identity: root.clone(), root, unpacked: None };
    settings::overridden(Settings::default(), &as_overrides(overrides))
        .and_then(|settings| Site::new(origin, settings, false))
        .map_err(|error| PyValueError::new_err(error.to_string()))
}

fn to_python<'py>(py: Python<'py>, value: &serde_json::Value) -> PyResult<Bound<'py, PyAny>> {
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
