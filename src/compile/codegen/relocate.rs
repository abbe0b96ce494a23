//! Makes code objects and tracebacks name the page's real files and lines.
//!
//! A code object has one file name, but includes are textual. Lines from other files therefore
//! get numbers from [`FOREIGN_LINES`] up, the code carries a table of those files as its last
//! constant, and a traceback's entries are replaced when an exception is caught.

use std::collections::HashSet;
use std::ffi::CString;
use std::path::Path;

use pyo3::exceptions::PyBaseExceptionGroup;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyCode, PyDict, PyFrame, PyTraceback, PyTuple};

use super::emit::FUNCTION;
use super::line_table;
use super::line_table::Position;
use crate::compile::load::files::{FileId, Files};
use crate::compile::plan;
use crate::compile::printer::Generated;

const FOREIGN_LINES: i64 = 1_000_000_000;
const TABLE_MARK: &str = "pspages foreign lines";
/// `CO_OPTIMIZED | CO_NEWLOCALS`: without them, a frame's `f_locals` are the page's globals.
const FUNCTION_FLAGS: i32 = 0x3;

/// For each file, the number that stands for its line 0, and its name.
type Table = Vec<(i64, String)>;

pub(in crate::compile) struct Linker<'a> {
    files: &'a Files,
    generated: &'a Generated,
    table: Table,
}

impl<'a> Linker<'a> {
    pub fn new(files: &'a Files, generated: &'a Generated) -> Self {
        let mut next = FOREIGN_LINES;
        let table = files.iter().map(|file| {
            let base = next;
            next += file.source.line_starts().len() as i64 + 1;
            (base, file.source.path.to_string_lossy().into_owned())
        });
        Self { files, generated, table: table.collect() }
    }

    /// Gives code that was compiled from the generated source the positions of the page.
    pub fn link<'py>(
        &self,
        code: &Bound<'py, PyAny>,
        is_page: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = code.py();
        let old_first: i64 = code.getattr(intern!(py, "co_firstlineno"))?.extract()?;
        let start = self.generated.origin(old_first as usize, None);
        let (home, first) = match is_page {
            true => (0, 1),
            false => (start.file, self.files[start.file].source.locate(start.offset).0 as i64),
        };
        let mut has_foreign_lines = false;
        let old_table = code.getattr(intern!(py, "co_linetable"))?;
        let table = line_table::rewrite(old_table.extract()?, (old_first, first), |old| {
            let new = self.position(old, home);
            has_foreign_lines |= new.line >= FOREIGN_LINES;
            new
        });
        let mut constants = map_constants(
            code,
            |inner| self.link(inner, false),
            |other| plan::link(other, &self.generated.plans),
        )?;
        if has_foreign_lines {
            constants.push(table_constant(py, &self.table)?);
        }
        let changes = PyDict::new(py);
        changes.set_item("co_filename", &self.table[home].1)?;
        changes.set_item("co_firstlineno", first)?;
        changes.set_item("co_linetable", PyBytes::new(py, &table))?;
        changes.set_item("co_consts", PyTuple::new(py, constants)?)?;
        if is_page {
            changes.set_item("co_name", "<module>")?;
            changes.set_item("co_qualname", "<module>")?;
            changes.set_item(
                "co_flags",
                code.getattr("co_flags")?.extract::<i32>()? & !FUNCTION_FLAGS,
            )?;
        } else {
            let name: String = code.getattr(intern!(py, "co_qualname"))?.extract()?;
            changes.set_item(
                "co_qualname",
                name.trim_start_matches(&format!("{FUNCTION}.<locals>.")),
            )?;
        }
        code.call_method(intern!(py, "replace"), (), Some(&changes))
    }

    fn position(&self, old: Position, home: FileId) -> Position {
        let start =
            self.generated.origin(old.line.max(1) as usize, old.columns.map(|columns| columns.0));
        let end = self
            .generated
            .origin(old.end_line.max(1) as usize, old.columns.map(|columns| columns.1));
        let source = &self.files[start.file].source;
        let (line, column) = source.locate(start.offset);
        let base = if start.file == home { 0 } else { self.table[start.file].0 };
        let line = line as i64 + base;
        if start.exact && end.exact && start.file == end.file && start.offset <= end.offset {
            let (end_line, end_column) = source.locate(end.offset);
            Position { line, end_line: end_line as i64 + base, columns: Some((column, end_column)) }
        } else {
            Position { line, end_line: line, columns: None }
        }
    }
}

fn map_constants<'py>(
    code: &Bound<'py, PyAny>,
    mut map_code: impl FnMut(&Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
    map_other: impl Fn(Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let constants = code.getattr(intern!(code.py(), "co_consts"))?.cast_into::<PyTuple>()?;
    constants
        .iter()
        .map(|item| if item.is_instance_of::<PyCode>() { map_code(&item) } else { map_other(item) })
        .collect()
}

fn table_constant<'py>(py: Python<'py>, table: &Table) -> PyResult<Bound<'py, PyAny>> {
    Ok((TABLE_MARK, PyTuple::new(py, table)?).into_pyobject(py)?.into_any())
}

fn table_of(code: &Bound<PyAny>) -> Option<Table> {
    let (mark, table): (String, Table) =
        code.getattr("co_consts").ok()?.get_item(-1).ok()?.extract().ok()?;
    (mark == TABLE_MARK).then_some(table)
}

/// Moves the file names in a code object from one folder to another, and converts its constants.
pub fn rebase<'py>(
    code: &Bound<'py, PyAny>,
    from: &Path,
    to: &Path,
    convert: fn(Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let py = code.py();
    let moved = |name: String| match Path::new(&name).strip_prefix(from) {
        Ok(relative) => to.join(relative).to_string_lossy().into_owned(),
        Err(_) => name,
    };
    let mut constants = map_constants(code, |inner| rebase(inner, from, to, convert), convert)?;
    if let Some(table) = table_of(code) {
        constants.pop();
        constants.push(table_constant(
            py,
            &table.into_iter().map(|(base, name)| (base, moved(name))).collect(),
        )?);
    }
    let changes = PyDict::new(py);
    changes.set_item("co_filename", moved(code.getattr("co_filename")?.extract()?))?;
    changes.set_item("co_consts", PyTuple::new(py, constants)?)?;
    code.call_method("replace", (), Some(&changes))
}

/// The real file and line behind a line number of a code object.
pub fn real_place(code: &Bound<PyAny>, line: i64) -> PyResult<(String, i64)> {
    let table = if line >= FOREIGN_LINES { table_of(code) } else { None };
    match table.into_iter().flatten().rfind(|(base, _)| *base < line) {
        Some((base, name)) => Ok((name, line - base)),
        None => Ok((code.getattr("co_filename")?.extract()?, line)),
    }
}

/// Corrects the traceback of an exception and of those that it was raised from.
pub fn relocate(exception: &Bound<PyAny>) -> PyResult<()> {
    let mut seen = HashSet::new();
    let mut waiting = vec![exception.clone()];
    while let Some(exception) = waiting.pop() {
        if exception.is_none() || !seen.insert(exception.as_ptr()) {
            continue;
        }
        relocate_traceback(&exception)?;
        waiting.extend([exception.getattr("__cause__")?, exception.getattr("__context__")?]);
        if exception.is_instance_of::<PyBaseExceptionGroup>() {
            waiting.extend(exception.getattr("exceptions")?.extract::<Vec<Bound<PyAny>>>()?);
        }
    }
    Ok(())
}

fn relocate_traceback(exception: &Bound<PyAny>) -> PyResult<()> {
    let py = exception.py();
    let (mut holder, mut link) = (exception.clone(), intern!(py, "__traceback__"));
    loop {
        let mut entry = holder.getattr(link)?;
        if entry.is_none() {
            return Ok(());
        }
        let line = entry.getattr(intern!(py, "tb_lineno"))?.extract::<Option<i64>>()?.unwrap_or(0);
        if line >= FOREIGN_LINES {
            let code = entry.getattr("tb_frame")?.getattr("f_code")?;
            let (file, line) = real_place(&code, line)?;
            let name: String = code.getattr("co_name")?.extract()?;
            let frame = PyFrame::new(py, &CString::new(file)?, &CString::new(name)?, line as i32)?;
            let real = (entry.getattr("tb_frame")?, entry.getattr("tb_lasti")?);
            frame.getattr("f_globals")?.set_item("_psp_real_frame", real)?;
            // With no instruction to go by, `traceback` takes the entry's own line.
            entry =
                py.get_type::<PyTraceback>().call1((entry.getattr("tb_next")?, frame, -1, line))?;
            holder.setattr(link, &entry)?;
        }
        (holder, link) = (entry, intern!(py, "tb_next"));
    }
}
