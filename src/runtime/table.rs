//! `apache.table`: names that ignore case, each with any number of values.

use pyo3::exceptions::{PyKeyError, PyRuntimeError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyIterator, PyList, PyString};

#[pyclass(mapping, name = "table", module = "mod_python.apache")]
#[derive(Default)]
pub struct Table {
    pub entries: Vec<(String, String)>,
    /// It holds response headers, so its entries must be able to go on the wire.
    outgoing: bool,
    /// Why it can no longer change.
    pub locked: Option<String>,
}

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

pub fn latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

/// Latin-1, as mod_python sent headers, or UTF-8 for text that does not fit.
pub fn header_bytes(text: &str) -> Vec<u8> {
    text.chars().map(u8::try_from).collect::<Result<_, _>>().unwrap_or_else(|_| text.into())
}

pub fn check_header(name: &str, value: &str) -> PyResult<()> {
    if http::HeaderName::from_bytes(name.as_bytes()).is_err() {
        return Err(PyValueError::new_err(format!("{name:?} is not a valid header name")));
    }
    if value.bytes().any(|byte| byte.is_ascii_control() && byte != b'\t') {
        return Err(PyValueError::new_err(format!(
            "header {name} cannot hold a line break or another control character"
        )));
    }
    Ok(())
}

impl Table {
    pub fn outgoing(locked: Option<String>) -> Self {
        Self { entries: Vec::new(), outgoing: true, locked }
    }

    pub fn with_entries(entries: Vec<(String, String)>) -> Self {
        Self { entries, ..Self::default() }
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.entries
            .iter()
            .filter(move |(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
    }

    fn check_unlocked(&self) -> PyResult<()> {
        self.locked.as_ref().map_or(Ok(()), |why| Err(PyRuntimeError::new_err(why.clone())))
    }

    fn check(&self, name: &str, value: &str) -> PyResult<()> {
        self.check_unlocked()?;
        if self.outgoing { check_header(name, value) } else { Ok(()) }
    }

    fn lookup<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        Ok(match &self.all(name).collect::<Vec<_>>()[..] {
            [] => None,
            [only] => Some(PyString::new(py, only).into_any()),
            several => Some(PyList::new(py, several)?.into_any()),
        })
    }
}

fn pairs(source: &Bound<PyAny>) -> PyResult<Vec<(Text, Text)>> {
    let items = if source.hasattr("items")? { &source.call_method0("items")? } else { source };
    items.try_iter()?.map(|pair| pair?.extract()).collect()
}

#[pymethods]
impl Table {
    #[new]
    #[pyo3(signature = (source = None, /))]
    fn new(source: Option<&Bound<PyAny>>) -> PyResult<Self> {
        let entries = source.map(pairs).transpose()?.unwrap_or_default();
        Ok(Self::with_entries(entries.into_iter().map(|(name, value)| (name.0, value.0)).collect()))
    }

    fn add(&mut self, key: Text, val: Text) -> PyResult<()> {
        self.check(&key.0, &val.0)?;
        self.entries.push((key.0, val.0));
        Ok(())
    }

    fn __setitem__(&mut self, key: Text, value: Text) -> PyResult<()> {
        self.check(&key.0, &value.0)?;
        let place = self.entries.iter().position(|(name, _)| name.eq_ignore_ascii_case(&key.0));
        self.entries.retain(|(name, _)| !name.eq_ignore_ascii_case(&key.0));
        self.entries.insert(place.unwrap_or(self.entries.len()), (key.0, value.0));
        Ok(())
    }

    fn __getitem__<'py>(&self, py: Python<'py>, key: Text) -> PyResult<Bound<'py, PyAny>> {
        self.lookup(py, &key.0)?.ok_or_else(|| PyKeyError::new_err(key.0))
    }

    fn __delitem__(&mut self, key: Text) -> PyResult<()> {
        self.check_unlocked()?;
        self.entries.retain(|(name, _)| !name.eq_ignore_ascii_case(&key.0));
        Ok(())
    }

    fn __contains__(&self, key: &Bound<PyAny>) -> bool {
        key.extract().is_ok_and(|key| self.has_key(key) == 1)
    }

    /// 1 or 0, which is what a mod_python page prints.
    fn has_key(&self, key: Text) -> u8 {
        self.all(&key.0).next().is_some().into()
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

    fn setdefault<'py>(
        &mut self,
        py: Python<'py>,
        key: Text,
        default: Text,
    ) -> PyResult<Bound<'py, PyAny>> {
        if self.all(&key.0).next().is_none() {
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
        let value = self.lookup(py, &key.0)?;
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

/// As Apache gives them: repeated headers joined, and names in their usual case.
pub fn request_headers(head: &http::request::Parts) -> Table {
    let joined = head.headers.keys().map(|name| {
        let values: Vec<_> =
            head.headers.get_all(name).iter().map(|value| latin1(value.as_bytes())).collect();
        let mut capital = true;
        let title = name.as_str().chars().map(|letter| {
            if std::mem::replace(&mut capital, letter == '-') {
                letter.to_ascii_uppercase()
            } else {
                letter
            }
        });
        (title.collect(), values.join(if name == http::header::COOKIE { "; " } else { ", " }))
    });
    let authority = head.uri.authority().filter(|_| !head.headers.contains_key(http::header::HOST));
    Table::with_entries(
        authority.map(|host| ("Host".into(), host.to_string())).into_iter().chain(joined).collect(),
    )
}
