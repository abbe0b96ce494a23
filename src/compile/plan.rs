//! What one native call needs to write a stretch of text, lookups and conditions on lookups.
//!
//! Source and marshal cannot hold such an object, so there it is a string, which also compiles in
//! a fraction of the time that its parts would.

use std::sync::atomic::AtomicU32;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

pub const MAX_PARTS: usize = 32;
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

/// What follows one of a plan's texts. `Source` says where a value is.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Act<Source> {
    Show(Source, Way),
    /// Leaves out this many of the next parts, unless the value has this truth.
    SkipUnless(Source, bool, usize),
    /// Leaves out this many of the next parts.
    Skip(usize),
}

pub type OutlineSource = (Start<String>, Vec<Step>);

/// Each part, which is a text and what follows it; and then the last text.
#[derive(Default, Serialize, Deserialize)]
pub struct Outline(pub Vec<(String, Act<OutlineSource>)>, pub String);

impl Outline {
    pub fn to_constant(&self) -> String {
        format!("{MARK}{}", serde_json::to_string(self).unwrap_or_default())
    }
}

#[pyclass(frozen, module = "pspages._native")]
pub struct Plan {
    pub parts: Vec<Part>,
    pub last_text: String,
    constant: String,
}

pub struct Part {
    pub text: String,
    pub then: Act<Source>,
}

pub struct Source {
    pub start: Start<Py<PyAny>>,
    pub path: Vec<Load>,
}

pub enum Load {
    /// An attribute's name, with the version of the last class that was found to only store it.
    Attribute(Py<PyString>, AtomicU32),
    Item(Py<PyAny>),
}

impl Plan {
    fn new(py: Python, outline: Outline, constant: String) -> PyResult<Self> {
        let name = |name: String| PyString::intern(py, &name).unbind();
        let load = |step| match step {
            Step::Attribute(attribute) => Ok(Load::Attribute(name(attribute), AtomicU32::new(0))),
            Step::Key(key) => Ok(Load::Item(name(key).into_any())),
            Step::Index(index) => index.into_py_any(py).map(Load::Item),
        };
        let source = |(start, path): OutlineSource| {
            let start = match start {
                Start::Argument(index) => Start::Argument(index),
                Start::Global(global) => Start::Global(name(global).into_any()),
            };
            PyResult::Ok(Source {
                start,
                path: path.into_iter().map(load).collect::<PyResult<_>>()?,
            })
        };
        let Outline(parts, last_text) = outline;
        let parts = parts.into_iter().map(|(text, then)| {
            let then = match then {
                Act::Show(value, way) => Act::Show(source(value)?, way),
                Act::SkipUnless(value, truth, count) => {
                    Act::SkipUnless(source(value)?, truth, count)
                }
                Act::Skip(count) => Act::Skip(count),
            };
            Ok(Part { text, then })
        });
        Ok(Self { parts: parts.collect::<PyResult<_>>()?, last_text, constant })
    }

    /// The plan of a whole page. A bundle keeps only a short one, where the gain is worth the room.
    pub fn of_page(py: Python, outline: Outline) -> PyResult<Self> {
        const SHORT: usize = 4 << 10;
        let length = outline.0.iter().map(|(text, _)| text.len()).sum::<usize>() + outline.1.len();
        let constant = if length <= SHORT { outline.to_constant() } else { String::new() };
        Self::new(py, outline, constant)
    }

    /// The string that [`Self::from_constant`] makes this plan of, if it has one.
    pub fn constant(&self) -> Option<&str> {
        Some(self.constant.as_str()).filter(|constant| !constant.is_empty())
    }

    pub fn from_constant(py: Python, constant: &str) -> PyResult<Self> {
        let outline = serde_json::from_str(constant.trim_start_matches(MARK));
        Self::new(py, outline.map_err(std::io::Error::from)?, constant.into())
    }
}

/// Makes a plan of a code object's constant if it is among those that were `written` for one.
pub fn link<'py>(
    constant: Bound<'py, PyAny>,
    written: &FxHashSet<String>,
) -> PyResult<Bound<'py, PyAny>> {
    let text = constant.cast_exact::<PyString>().ok().and_then(|text| text.to_str().ok());
    match text.filter(|text| text.starts_with(MARK) && written.contains(*text)) {
        Some(text) => Plan::from_constant(constant.py(), text)?.into_bound_py_any(constant.py()),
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
        Ok(frozen) => Plan::from_constant(frozen.py(), frozen.get_item(0)?.extract()?)?
            .into_bound_py_any(frozen.py()),
        Err(_) => Ok(constant),
    }
}
