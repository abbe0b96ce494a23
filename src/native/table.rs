//! `apache.table`, for Python.

use pyo3::exceptions::{PyKeyError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyIterator, PyList, PyString, PyTuple};

use crate::runtime::table::Table;
use crate::site::{Rules, Site};
use crate::wire::header::latin1;

/// A name or a value: `str`, or `bytes` read as Latin-1.
pub struct Text(pub String);

impl FromPyObject<'_, '_> for Text {
    type Error = PyErr;

    fn extract(value: Borrowed<PyAny>) -> PyResult<Self> {
        if let Ok(text) = value.cast::<PyString>() {
            Ok(Self(text.to_str()?.to_owned()))
        } else if let Ok(bytes) = value.cast::<PyBytes>() {
            Ok(Self(latin1(bytes.as_bytes())))
        } else {
            Err(PyTypeError::new_err(format!(
                "a table holds strings, not {}",
                value.get_type().name()?
            )))
        }
    }
}

/// What `get_config()` shows.
pub fn directives(py: Python, site: &Site, rules: Rules) -> PyResult<Table> {
    let mut entries = Vec::new();
    let debug = rules.setting(|location| location.debug).or(site.settings.debug);
    if let Some(debug) = debug.or(site.dev.then_some(true)) {
        entries.push(("PythonDebug".into(), u8::from(debug).to_string()));
    }
    if !site.settings.python_path.is_empty() {
        let folders = PyList::new(py, site.settings.python_path.iter())?.repr()?;
        entries.push(("PythonPath".into(), format!("{folders} + sys.path")));
    }
    Ok(Table::with_entries(entries))
}

fn lookup<'py>(table: &Table, py: Python<'py>, name: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
    Ok(match &table.all(name).collect::<Vec<_>>()[..] {
        [] => None,
        [only] => Some(PyString::new(py, only).into_any()),
        several => Some(PyList::new(py, several)?.into_any()),
    })
}

/// The entries of a mapping or of a sequence of pairs. Here numbers and the like become text.
fn pairs(source: &Bound<PyAny>) -> PyResult<Vec<(Text, Text)>> {
    let text = |value: Bound<PyAny>| value.extract().or_else(|_| value.str()?.extract::<Text>());
    let has_items = source.hasattr("items")?;
    if !has_items && source.hasattr("keys")? {
        let entry = |key: Bound<PyAny>| Ok((text(key.clone())?, text(source.get_item(key)?)?));
        return source.call_method0("keys")?.try_iter()?.map(|key| entry(key?)).collect();
    }
    let items = if has_items { &source.call_method0("items")? } else { source };
    let entry = |pair: Bound<PyAny>| {
        let [key, value] = pair.extract::<[Bound<PyAny>; 2]>()?;
        Ok((text(key)?, text(value)?))
    };
    items.try_iter()?.map(|pair| entry(pair?)).collect()
}

#[pymethods]
impl Table {
    /// A subclass may take other arguments.
    #[new]
    #[pyo3(signature = (*_arguments, **_keywords))]
    fn new(_arguments: &Bound<PyTuple>, _keywords: Option<&Bound<PyDict>>) -> Self {
        Self::default()
    }

    #[pyo3(signature = (source = None, /))]
    fn __init__(slf: &Bound<Self>, source: Option<&Bound<PyAny>>) -> PyResult<()> {
        let entries = source.map(pairs).transpose()?.unwrap_or_default();
        entries.into_iter().try_for_each(|(name, value)| slf.borrow_mut().add(name, value))
    }

    fn add(&mut self, key: Text, val: Text) -> PyResult<()> {
        self.push(key.0, val.0)
    }

    fn __setitem__(&mut self, key: Text, value: Text) -> PyResult<()> {
        self.set(key.0, value.0)
    }

    fn __getitem__<'py>(&self, py: Python<'py>, key: Text) -> PyResult<Bound<'py, PyAny>> {
        lookup(self, py, &key.0)?.ok_or_else(|| PyKeyError::new_err(key.0))
    }

    fn __delitem__(&mut self, key: Text) -> PyResult<()> {
        self.remove(&key.0)
    }

    fn __contains__(&self, key: &Bound<PyAny>) -> bool {
        key.extract().is_ok_and(|key| self.has_key(key) == 1)
    }

    /// 1 or 0, which is what a mod_python page prints.
    fn has_key(&self, key: Text) -> u8 {
        self.has(&key.0).into()
    }

    /// The first value, where indexing gives them all.
    #[pyo3(signature = (key, default = None))]
    fn get<'py>(
        &self,
        py: Python<'py>,
        key: Text,
        default: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        Ok(self.all(&key.0).next().map(|first| PyString::new(py, first).into_any()).or(default))
    }

    #[pyo3(signature = (key, default = Text(String::new())))]
    fn setdefault<'py>(
        &mut self,
        py: Python<'py>,
        key: Text,
        default: Text,
    ) -> PyResult<Bound<'py, PyAny>> {
        if !self.has(&key.0) {
            self.add(Text(key.0.clone()), default)?;
        }
        self.__getitem__(py, key)
    }

    #[pyo3(signature = (key, default = None))]
    fn pop<'py>(
        &mut self,
        py: Python<'py>,
        key: Text,
        default: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let value = lookup(self, py, &key.0)?;
        self.__delitem__(key).map(|()| value.or(default))
    }

    fn popitem(&mut self) -> PyResult<(String, String)> {
        self.check_unlocked()?;
        self.entries.pop().ok_or_else(|| PyKeyError::new_err("popitem(): table is empty"))
    }

    fn update(slf: &Bound<Self>, other: &Bound<PyAny>) -> PyResult<()> {
        pairs(other)?
            .into_iter()
            .try_for_each(|(name, value)| slf.borrow_mut().__setitem__(name, value))
    }

    fn clear(&mut self) -> PyResult<()> {
        self.check_unlocked().map(|()| self.entries.clear())
    }

    fn copy(&self) -> Self {
        Self::with_entries(self.entries.clone())
    }

    fn keys(&self) -> Vec<&str> {
        self.entries.iter().map(|(name, _)| name.as_str()).collect()
    }

    fn values(&self) -> Vec<&str> {
        self.entries.iter().map(|(_, value)| value.as_str()).collect()
    }

    fn items(&self) -> Vec<(String, String)> {
        self.entries.clone()
    }

    fn iterkeys<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        self.__iter__(py)
    }

    fn itervalues<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        PyList::new(py, self.values())?.try_iter()
    }

    fn iteritems<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        PyList::new(py, self.items())?.try_iter()
    }

    fn __len__(&self) -> usize {
        self.entries.len()
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        PyList::new(py, self.keys())?.try_iter()
    }

    fn __eq__(slf: &Bound<Self>, other: &Bound<PyAny>) -> PyResult<bool> {
        let as_dict = |mapping: &Bound<PyAny>| {
            slf.py().get_type::<PyDict>().call1((mapping,)).map(Bound::unbind)
        };
        Ok(other.hasattr("keys")? && as_dict(slf)?.bind(slf.py()).eq(as_dict(other)?)?)
    }

    fn __repr__(&self, py: Python) -> PyResult<String> {
        let quoted = |text: &str| PyString::new(py, text).repr();
        let entries = self
            .entries
            .iter()
            .map(|(name, value)| Ok(format!("{}: {}", quoted(name)?, quoted(value)?)));
        Ok(format!("{{{}}}", entries.collect::<PyResult<Vec<_>>>()?.join(", ")))
    }
}
