//! Has Python compile the generated source, and maps its complaints back to the page.

use std::path::{Path, PathBuf};
use std::time::Duration;

use pyo3::exceptions::PySyntaxError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyCode};

use super::codegen::relocate::Linker;
use super::load::files::Files;
use super::plan::Plan;
use super::printer::Generated;
use super::{Needs, Options, Program, SessionPolicy, python2};
use crate::hooks;
use crate::syntax::tree::Node;
use crate::syntax::{Diagnostic, Source, Span, decode};

/// A page that is ready to run.
pub struct Compiled {
    pub code: Py<PyAny>,
    /// The code takes the output functions as arguments, instead of finding them in its globals.
    pub optimized: bool,
    /// For a page that is nothing but one stretch.
    pub plan: Option<Plan>,
    pub needs: Needs,
    pub session: Option<SessionPolicy>,
    pub timeout: Option<Duration>,
    /// The methods that the page answers. `None` means all.
    pub methods: Option<Vec<String>>,
    pub warnings: Vec<Diagnostic>,
    /// Each included file, with the file and line that brought it in.
    pub inclusions: Vec<(PathBuf, PathBuf, usize)>,
}

/// Compiles a page. Also returns the Python that the code was made from.
pub fn compile(
    py: Python,
    files: &Files,
    options: &Options,
) -> Result<(Compiled, String), Diagnostic> {
    compile_program(py, Program::new(files, options)?, options)
}

/// [`compile`], for a caller that has looked at the page's statements first.
pub fn compile_program(
    py: Python,
    program: Program,
    options: &Options,
) -> Result<(Compiled, String), Diagnostic> {
    let files = program.files;
    let (mut generated, outline) = program.generate_with_outline(options.optimize);
    let mut code = link(py, files, &generated);
    // The plain form is the page's meaning: it alone says what is an error.
    if code.is_err() && generated.optimized {
        generated = program.generate(false);
        code = link(py, files, &generated);
    }
    let inclusions = (1..files.len()).filter_map(|id| {
        let (by, line) = files.chain(id).next()?;
        Some((files[id].source.path.clone(), by.path.clone(), line))
    });
    let compiled = Compiled {
        code: code.map_err(|error| page_error(py, &error, files, &generated))?.unbind(),
        optimized: generated.optimized,
        plan: outline.and_then(|outline| Plan::of_page(py, outline).ok()),
        needs: program.needs(),
        session: files.iter().find_map(|file| file.directives.session),
        timeout: files.iter().find_map(|file| file.directives.timeout),
        methods: files.iter().find_map(|file| file.directives.methods.clone()),
        warnings: program.warnings,
        inclusions: inclusions.collect(),
    };
    Ok((compiled, generated.python))
}

/// Compiles a `.py` file.
pub fn compile_module<'py>(
    py: Python<'py>,
    path: &Path,
    bytes: &[u8],
) -> Result<Bound<'py, PyAny>, Diagnostic> {
    builtin_compile(py, PyBytes::new(py, bytes), &path.to_string_lossy()).map_err(|error| {
        let Some(complaint) = Complaint::of(py, &error) else {
            return Diagnostic::about(path, error.to_string());
        };
        let source = Source::new(path, decode::lenient(bytes));
        let line = source.line(complaint.line);
        let at = line.start + byte_column(line.of(&source.text), complaint.column);
        python2::with_hint(source.error(Span::new(at, at), complaint.message))
    })
}

fn builtin_compile<'py>(
    py: Python<'py>,
    source: impl IntoPyObject<'py>,
    name: &str,
) -> PyResult<Bound<'py, PyAny>> {
    let (flags, dont_inherit) = (0, true);
    hooks::COMPILE.call(py, (source, name, "exec", flags, dont_inherit))
}

fn link<'py>(py: Python<'py>, files: &Files, generated: &Generated) -> PyResult<Bound<'py, PyAny>> {
    // Not the page's own name: Python would quote the page's lines by the generated numbers.
    let name = format!("<generated from {}>", files[0].source.path.display());
    let mut code = builtin_compile(py, &generated.python, &name)?;
    if generated.optimized {
        let constants: Vec<Bound<PyAny>> = code.getattr("co_consts")?.extract()?;
        code = constants
            .into_iter()
            .find(|constant| constant.is_instance_of::<PyCode>())
            .unwrap_or(code);
    }
    Linker::new(files, generated).link(&code, true)
}

/// A `SyntaxError`'s message and place; the column counts characters from 1.
struct Complaint {
    message: String,
    line: usize,
    column: usize,
}

impl Complaint {
    fn of(py: Python, error: &PyErr) -> Option<Self> {
        let value = error.value(py).cast::<PySyntaxError>().ok()?;
        let number = |name| value.getattr(name).ok()?.extract::<usize>().ok();
        Some(Self {
            message: value.getattr("msg").ok()?.extract().ok()?,
            line: number("lineno")?,
            column: number("offset").unwrap_or(1),
        })
    }
}

fn byte_column(line: &str, column: usize) -> usize {
    line.char_indices().nth(column.saturating_sub(1)).map_or(line.len(), |(at, _)| at)
}

fn page_error(py: Python, error: &PyErr, files: &Files, generated: &Generated) -> Diagnostic {
    if let Some(at) = generated.python.find('\0') {
        let before = &generated.python[..at];
        let column = at - before.rfind('\n').map_or(0, |end| end + 1);
        let origin = generated.origin(before.matches('\n').count() + 1, Some(column));
        return files.error(
            origin.file,
            Span::new(origin.offset, origin.offset),
            "code cannot hold a NUL character",
        );
    }
    let Some(complaint) = Complaint::of(py, error) else {
        let message = format!(
            "Python cannot compile the page, which may nest too deeply or be too long: {error}"
        );
        return files.error(0, Span::default(), message);
    };
    let column = byte_column(generated.line(complaint.line), complaint.column);
    let origin = generated.origin(complaint.line, Some(column));
    let file = &files[origin.file];
    let message = with_real_lines(&complaint.message, files, generated);
    if let Some(Node::Code(last)) = file.nodes.last()
        && last.close.range().is_empty()
        && last.open.start <= origin.offset
        && !last.lines[0].tokens.is_empty()
    {
        let line = file.source.locate(origin.offset).0;
        return files
            .error(origin.file, last.open, "this tag is never closed with `%>`")
            .with_note(format!("read as Python, line {line} has an error: {message}"));
    }
    python2::with_hint(files.error(origin.file, Span::new(origin.offset, origin.offset), message))
}

/// Corrects messages such as "… (detected at line 7)".
fn with_real_lines(message: &str, files: &Files, generated: &Generated) -> String {
    let corrected = message.rsplit_once(" line ").and_then(|(before, after)| {
        let rest = after.trim_start_matches(|c: char| c.is_ascii_digit());
        let origin = generated.origin(after[..after.len() - rest.len()].parse().ok()?, None);
        Some(format!("{before} line {}{rest}", files[origin.file].source.locate(origin.offset).0))
    });
    corrected.unwrap_or_else(|| message.to_owned())
}
