use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::shared::{Exit, print, site_around, write_atomically};
use crate::runtime::App;
use crate::runtime::errors::SERVER_RETURN;
use crate::server::Error;
use crate::site::routing::router;
use crate::site::settings::Override;
use crate::site::{Page, PageError, PageText, Requester, Site, bundle, url};
use crate::syntax::line_ends::unify_line_ends;
use crate::syntax::{Diagnostic, MAX_PAGE_BYTES, Span, decode};
use crate::{hooks, runtime};

#[derive(clap::Args)]
pub struct Arguments {
    /// A page, a .pspz bundle, or - for standard input
    file: PathBuf,
    /// In a bundle, the page to run [default: its index page]
    page: Option<String>,
    /// A variable for the page, as a string
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = assignment)]
    vars: Vec<(String, String)>,
    /// Variables: a JSON object, a .toml file, or - for JSON on standard input
    #[arg(long, value_name = "FILE")]
    data: Option<PathBuf>,
    /// How to read files that do not say [default: that in psp.toml, or classic]
    #[arg(long, value_parser = ["classic", "modern"])]
    syntax: Option<String>,
    /// The query string, for `form`
    #[arg(long)]
    query: Option<String>,
    /// Write to this file, once the page has succeeded
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) =
        text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("expected NAME=VALUE")?;
    Ok((name.into(), value.into()))
}

pub fn run(py: Python, arguments: &Arguments) -> Exit {
    const NOT_IN_QUERY: &AsciiSet =
        &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');
    if arguments.file == Path::new("-") && arguments.data.as_deref() == Some(Path::new("-")) {
        return Err("standard input can hold the page or the data, not both".into());
    }
    let vars = arguments
        .data
        .as_deref()
        .map_or_else(|| Ok(PyDict::new(py)), |path| read_data(py, path))?;
    arguments.vars.iter().try_for_each(|(name, value)| vars.set_item(name, value))?;
    let query = arguments.query.as_ref().map(|query| {
        format!("/?{}", utf8_percent_encode(query.trim_start_matches('?'), NOT_IN_QUERY))
    });
    let uri =
        query.as_deref().unwrap_or("/").parse().map_err(|error| format!("--query: {error}"))?;
    let output = arguments
        .output
        .as_deref()
        .filter(|path| *path != "-")
        .map(std::path::absolute)
        .transpose()?;
    let is_bundle = arguments.file.extension().is_some_and(|extension| extension == "pspz")
        || arguments.page.is_some();
    let opened = is_bundle.then(|| bundle::open(&arguments.file)).transpose()?;
    let (site, page) = match &opened {
        Some(opened) => page_in_bundle(py, opened, arguments)?,
        None => page_by_itself(py, arguments)?,
    };
    // Standard output is for the page alone; `print` goes where the log does.
    let sys = hooks::SYS.get(py)?;
    sys.setattr("stdout", sys.getattr("stderr")?)?;
    let rendered = runtime::render(&Bound::new(py, App::new(site))?, &page, &vars, uri).map_err(
        |error| -> Error {
            match error.is_instance_of::<SERVER_RETURN>(py) {
                true => format!(
                    "{}: the page ended with status {}",
                    arguments.file.display(),
                    error.value(py)
                )
                .into(),
                // Described now, while a bundle's sources are still there to quote.
                false => runtime::errors::describe(py, &error).into(),
            }
        },
    )?;
    let has_failed = rendered.status.as_u16() >= 400;
    match output {
        None => print(&rendered.body)?,
        Some(path) if !has_failed => {
            write_atomically(&path, |file| Ok(file.write_all(&rendered.body)?))?
        }
        Some(_) => {}
    }
    if has_failed {
        Err(format!(
            "{}: the page ended with status {}",
            arguments.file.display(),
            rendered.status.as_u16()
        )
        .into())
    } else {
        Ok(0)
    }
}

fn compiled(result: Result<Arc<Page>, PageError>, name: &Path) -> Result<Arc<Page>, Diagnostic> {
    result.map_err(|error| match error {
        PageError::Missing => Diagnostic::about(name, "there is no such page"),
        PageError::Invalid(diagnostic) => (*diagnostic).clone(),
    })
}

fn page_in_bundle(
    py: Python,
    opened: &bundle::Opened,
    arguments: &Arguments,
) -> Result<(Site, Arc<Page>), Error> {
    let site = Site::open(opened.origin.clone(), &overrides(arguments), false)?;
    let name = arguments.page.as_deref().unwrap_or_default().trim_start_matches('/');
    let route = router::route(&site, &url::encode_path(&format!("/{name}")), Requester::Internal);
    let page = compiled(site.page(py, &route.file), &arguments.file.join(name))?;
    std::env::set_current_dir(site.root())?;
    Ok((site, page))
}

fn overrides(arguments: &Arguments) -> Vec<Override> {
    let flag = |value| Override { given_as: "--syntax".into(), key: "/syntax".into(), value };
    Override::from_environment().into_iter().chain(arguments.syntax.clone().map(flag)).collect()
}

fn page_by_itself(py: Python, arguments: &Arguments) -> Result<(Site, Arc<Page>), Error> {
    let file = arguments.file.as_path();
    let (site, path) = site_around(if file == "-" { Path::new(".") } else { file })?;
    let site = match arguments.syntax {
        Some(_) => Site::open(site.origin.clone(), &overrides(arguments), false)?,
        None => site,
    };
    let page = if file == "-" {
        let source = read_standard_input(&site)?;
        PageText { text: source.text, name: source.path, folder: path }.compile(py, &site.options())
    } else {
        site.page(py, &path)
    };
    Ok((site, compiled(page, file)?))
}

pub fn read_standard_input(site: &Site) -> Result<crate::syntax::Source, Error> {
    let mut bytes = Vec::new();
    std::io::stdin().take(MAX_PAGE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(decode::page(Path::new("<stdin>"), &bytes, site.options().encoding)?)
}

/// Python's own parser reads the file, so that large numbers and key order survive.
fn read_data<'py>(py: Python<'py>, path: &Path) -> Result<Bound<'py, PyDict>, Error> {
    let mut bytes = Vec::new();
    let read = match path == "-" {
        true => std::io::stdin().read_to_end(&mut bytes),
        false => std::fs::File::open(path).and_then(|mut file| file.read_to_end(&mut bytes)),
    };
    read.map_err(|error| Diagnostic::about(path, format!("cannot read it: {error}")))?;
    let source = decode::unicode(if path == "-" { Path::new("<stdin>") } else { path }, &bytes)?;
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
        let invalid =
            |error: PyErr| Diagnostic::about(path, format!("invalid TOML: {}", error.value(py)));
        let data = hooks::PARSE_TOML.call(py, (unify_line_ends(source.text),)).map_err(invalid)?;
        return Ok(data.cast_into().map_err(PyErr::from)?);
    }
    let data = hooks::PARSE_JSON.call(py, (&source.text,)).map_err(|error| {
        let detail = |name| error.value(py).getattr(name).ok();
        let index = detail("pos").and_then(|index| index.extract().ok()).unwrap_or(0);
        let at = source.text.char_indices().nth(index).map_or(source.text.len(), |(at, _)| at);
        source.error(
            Span::new(at, at),
            format!(
                "invalid JSON: {}",
                detail("msg").map_or(error.to_string(), |message| message.to_string())
            ),
        )
    })?;
    Ok(data.cast_into().map_err(|_| {
        source
            .error(Span::default(), "the data must be a JSON object, whose keys name the variables")
    })?)
}
