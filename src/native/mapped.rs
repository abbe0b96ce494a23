//! A page as one Python module with a map back to its files, for `psp migrate` and other tools.

use std::collections::BTreeMap;
use std::path::PathBuf;

use pyo3::exceptions::{PySyntaxError, PyValueError};
use pyo3::prelude::*;

use crate::compile::{Files, Input, Options, Program, Syntax, coverage, extents};
use crate::site::Stamp;
use crate::syntax::{Diagnostic, decode, parse};

/// `python[start:end]` is a copy of the file's text from the last offset. Offsets count characters.
type Piece = (usize, usize, String, usize);
/// The fields of a [`coverage::CodeLine`].
type CodeLine = (usize, usize, usize, String, bool);
/// Each file's text and encoding.
type Texts = BTreeMap<String, (String, &'static str)>;

/// Translates a page without compiling it, so that its Python may be Python 2.
#[pyfunction]
#[pyo3(signature = (path, root, encoding = None))]
pub fn page_python(
    path: PathBuf,
    root: PathBuf,
    encoding: Option<&str>,
) -> PyResult<(String, Vec<Piece>, Texts)> {
    let options = Options { encoding: known_encoding(encoding)?, ..Options::new(&root) };
    let files =
        Files::load(Input::File(&path), &options, &mut Stamp::bytes_of).map_err(syntax_error)?;
    let generated = Program::new(&files, &options).map_err(syntax_error)?.generate(false);
    let name = |file: usize| files[file].source.path.to_string_lossy().into_owned();
    let in_python = character_offsets(&generated.python);
    let in_files: Vec<_> = files.iter().map(|file| character_offsets(&file.source.text)).collect();
    let pieces = generated.pieces.iter().map(|piece| {
        (
            in_python(piece.generated.start),
            in_python(piece.generated.end),
            name(piece.file),
            in_files[piece.file](piece.start),
        )
    });
    let pieces = pieces.collect();
    let texts = files
        .iter()
        .enumerate()
        .map(|(id, file)| (name(id), (file.source.text.clone(), file.source.encoding.name())));
    Ok((generated.python, pieces, texts.collect()))
}

/// Each line of Python and each echo in one file.
#[pyfunction]
pub fn code_lines(path: PathBuf, data: &[u8], encoding: Option<&str>) -> PyResult<Vec<CodeLine>> {
    let read_as = |syntax| {
        let source = decode::page(&path, data, known_encoding(encoding)?).map_err(syntax_error)?;
        let nodes = parse(&source.text)
            .map_err(|fault| syntax_error(source.error(fault.span, fault.message)))?;
        let files = Files::alone(source, nodes, syntax);
        let (blocks, is_valid) = extents(&files);
        let lines = coverage::code_lines(&files, &blocks).into_iter();
        let lines = lines
            .map(|it| (it.number, it.last, it.last_of_block, it.python.into(), it.is_measured));
        PyResult::Ok((lines.collect(), is_valid))
    };
    // The site's syntax is not known here, but a block that relies on classic rules has no `end`.
    let (lines, is_valid) = read_as(Syntax::Modern)?;
    Ok(if is_valid { lines } else { read_as(Syntax::Classic)?.0 })
}

#[pyfunction]
pub fn measure_coverage() {
    coverage::start_measuring();
}

fn known_encoding(name: Option<&str>) -> PyResult<Option<&'static encoding_rs::Encoding>> {
    let unknown = |name| PyValueError::new_err(format!("unknown encoding `{name}`"));
    name.map(|name| decode::encoding_named(name).ok_or_else(|| unknown(name))).transpose()
}

/// Converts offsets in bytes to offsets in characters.
fn character_offsets(text: &str) -> impl Fn(usize) -> usize + use<> {
    let continuations: Vec<_> = (0..text.len()).filter(|&at| !text.is_char_boundary(at)).collect();
    move |offset| offset - continuations.partition_point(|&at| at < offset)
}

fn syntax_error(error: Diagnostic) -> PyErr {
    let (line, column, text) =
        error.place.map_or((1, 1, String::new()), |place| (place.line, place.column(), place.text));
    PySyntaxError::new_err((
        error.message,
        (error.path.to_string_lossy().into_owned(), line, column, text),
    ))
}
