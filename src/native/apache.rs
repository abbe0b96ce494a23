//! The server's reading of Apache's configuration, for `psp migrate`.

use std::collections::BTreeMap;

use pyo3::prelude::*;

use crate::site::private::apache::{rewrite, syntax};

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(apache_lines, module)?)?;
    module.add_function(wrap_pyfunction!(apache_words, module)?)?;
    module.add_function(wrap_pyfunction!(rewrite_flags, module)?)?;
    module.add_function(wrap_pyfunction!(rewrite_restricts, module)?)
}

/// Each line's number and text, and its first byte that is not UTF-8 text.
#[pyfunction]
fn apache_lines(data: &[u8]) -> Vec<(usize, String, Option<u8>)> {
    syntax::lines(data).into_iter().map(|line| (line.number, line.text, line.stray_byte)).collect()
}

#[pyfunction]
fn apache_words(line: &str) -> Vec<String> {
    syntax::words(line)
}

#[pyfunction]
fn rewrite_flags(rule: Vec<String>) -> BTreeMap<String, String> {
    rewrite::flags(&rule)
}

#[pyfunction]
fn rewrite_restricts(conditions: Vec<Vec<String>>, rule: Vec<String>) -> bool {
    rewrite::restricts(&conditions, &rule)
}
