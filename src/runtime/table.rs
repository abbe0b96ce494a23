//! `apache.table`: names that ignore case, each with any number of values.

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

#[pyclass(mapping, subclass, name = "table", module = "pspages.types")]
#[derive(Default)]
pub struct Table {
    pub entries: Vec<(String, String)>,
    /// The table holds response headers, so its entries must be able to go on the wire.
    outgoing: bool,
    /// Why the table can no longer change.
    pub locked: Option<String>,
    /// The names of the cookies that an assignment to `Set-Cookie` leaves, such as the session's.
    pub kept_cookies: Vec<String>,
}

fn cookie_name(header: &str) -> &str {
    header.split('=').next().unwrap_or_default().trim()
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
        Self { outgoing: true, locked, ..Self::default() }
    }

    pub fn with_entries(entries: Vec<(String, String)>) -> Self {
        Self { entries, ..Self::default() }
    }

    /// A later value of a name replaces an earlier one.
    pub fn merged<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> Self {
        let mut entries: Vec<(String, String)> = Vec::new();
        for (name, value) in pairs {
            match entries.iter_mut().find(|(known, _)| known == name) {
                Some(entry) => entry.1 = value.into(),
                None => entries.push((name.into(), value.into())),
            }
        }
        Self::with_entries(entries)
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.entries
            .iter()
            .filter(move |(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
    }

    pub fn check_unlocked(&self) -> PyResult<()> {
        self.locked.as_ref().map_or(Ok(()), |why| Err(PyRuntimeError::new_err(why.clone())))
    }

    fn check(&self, name: &str, value: &str) -> PyResult<()> {
        self.check_unlocked()?;
        if self.outgoing { check_header(name, value) } else { Ok(()) }
    }

    pub fn has(&self, name: &str) -> bool {
        self.all(name).next().is_some()
    }

    pub fn push(&mut self, name: String, value: String) -> PyResult<()> {
        self.check(&name, &value).map(|()| self.entries.push((name, value)))
    }

    /// Replaces all the values of a name but the kept cookies, in the place of the first.
    pub fn set(&mut self, name: String, value: String) -> PyResult<()> {
        self.check(&name, &value)?;
        let place = self.entries.iter().position(|(known, _)| known.eq_ignore_ascii_case(&name));
        let is_kept = |old: &str| {
            name.eq_ignore_ascii_case("set-cookie")
                && cookie_name(old) != cookie_name(&value)
                && self.kept_cookies.iter().any(|kept| kept == cookie_name(old))
        };
        self.entries.retain(|(known, old)| !known.eq_ignore_ascii_case(&name) || is_kept(old));
        self.entries.insert(place.unwrap_or(self.entries.len()), (name, value));
        Ok(())
    }

    pub fn remove(&mut self, name: &str) -> PyResult<()> {
        self.check_unlocked()?;
        self.entries.retain(|(known, _)| !known.eq_ignore_ascii_case(name));
        Ok(())
    }
}
