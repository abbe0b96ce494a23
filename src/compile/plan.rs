//! What one native call needs to write a stretch of text and lookups.
//!
//! Source and marshal cannot hold such an object, so there it is a string, which also compiles in
//! a fraction of the time that its parts would.

use std::sync::atomic::AtomicU32;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

pub const MAX_VALUES: usize = 24;
const MARK: &str = "_psp_plan";

#[derive(Clone, Serialize, Deserialize)]
pub enum Step {
    #[serde(rename = ".")]
    Attribute(String),
    #[serde(rename = "key")]
    Key(String),
    #[serde(rename = "at")]
    Index(u16),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Start<Name> {
    /// One of the variables that the call is given.
    Argument(usize),
    Global(Name),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Way {
    Write,
    Escape,
    /// Like [`Self::Write`], but shows nothing for `None`.
    WriteSome,
    /// Like [`Self::Escape`], but shows nothing for `None`.
    EscapeSome,
}

impl Way {
    pub fn new(escaped: bool, skips_none: bool) -> Self {
        match (escaped, skips_none) {
            (false, false) => Self::Write,
            (true, false) => Self::Escape,
            (false, true) => Self::WriteSome,
            (true, true) => Self::EscapeSome,
        }
    }
}

/// For each value the text before it, where it is and how it is shown; and then the last text.
#[derive(Default, Serialize, Deserialize)]
pub struct Outline(pub Vec<(String, Start<String>, Vec<Step>, Way)>, pub String);

impl Outline {
    pub fn to_constant(&self) -> String {
        format!("{MARK}{}", serde_json::to_string(self).unwrap_or_default())
    }
}

#[pyclass(frozen, module = "pspages._native")]
pub struct Plan {
    pub values: Vec<Value>,
    pub last_text: String,
    constant: String,
}

pub struct Value {
    pub text_before: String,
    pub start: Start<Py<PyAny>>,
    pub path: Vec<Load>,
    pub way: Way,
}

pub enum Load {
    /// An attribute's name, with the version of the last class that was found to only store it.
    Attribute(Py<PyString>, AtomicU32),
    Item(Py<PyAny>),
}

impl Plan {
    pub fn new(py: Python, outline: Outline, constant: String) -> PyResult<Self> {
        let name = |name: String| PyString::intern(py, &name).unbind();
        let load = |step| match step {
            Step::Attribute(attribute) => Ok(Load::Attribute(name(attribute), AtomicU32::new(0))),
            Step::Key(key) => Ok(Load::Item(name(key).into_any())),
            Step::Index(index) => index.into_py_any(py).map(Load::Item),
        };
        let Outline(values, last_text) = outline;
        let values = values.into_iter().map(|(text_before, start, path, way)| {
            let start = match start {
                Start::Argument(index) => Start::Argument(index),
                Start::Global(global) => Start::Global(name(global).into_any()),
            };
            let path = path.into_iter().map(load).collect::<PyResult<_>>()?;
            Ok(Value { text_before, start, path, way })
        });
        Ok(Self { values: values.collect::<PyResult<_>>()?, last_text, constant })
    }
}

fn from_constant<'py>(py: Python<'py>, constant: &str) -> PyResult<Bound<'py, PyAny>> {
    let outline = serde_json::from_str(constant.trim_start_matches(MARK));
    Plan::new(py, outline.map_err(std::io::Error::from)?, constant.into())?.into_bound_py_any(py)
}

/// Makes a plan of a code object's constant if it is among those that were `written` for one.
pub fn link<'py>(
    constant: Bound<'py, PyAny>,
    written: &FxHashSet<String>,
) -> PyResult<Bound<'py, PyAny>> {
    let text = constant.cast_exact::<PyString>().ok().and_then(|text| text.to_str().ok());
    match text.filter(|text| text.starts_with(MARK) && written.contains(*text)) {
        Some(text) => from_constant(constant.py(), text),
        None => Ok(constant),
    }
}

/// For marshal a plan's string goes in a list, which no constant of Python's own is.
pub fn freeze(constant: Bound<PyAny>) -> PyResult<Bound<PyAny>> {
    match constant.cast_exact::<Plan>() {
        Ok(plan) => vec![&plan.get().constant].into_bound_py_any(plan.py()),
        Err(_) => Ok(constant),
    }
}

pub fn thaw(constant: Bound<PyAny>) -> PyResult<Bound<PyAny>> {
    match constant.cast_exact::<PyList>() {
        Ok(frozen) => from_constant(frozen.py(), frozen.get_item(0)?.extract()?),
        Err(_) => Ok(constant),
    }
}
