//! The answer where no handler gives one: the page, the file or a status.

use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use http::StatusCode;
use pyo3::intern;
use pyo3::prelude::*;

use crate::hooks;
use crate::runtime::errors::{ended_with, page_error};
use crate::runtime::exchange::{FileToSend, Member, Outcome, Request, stream};
use crate::runtime::page;
use crate::site::private::{self, other_languages};
use crate::site::{Page, PageError, Requester, Target, probe};
use crate::wire::body::CHUNK;
use crate::wire::response::status_and_location;

/// Answers with the routed page or file, or with the file that a handler has chosen instead.
pub(super) fn by_default(request: &Bound<Request>) -> PyResult<()> {
    let (site, route) = (request.get().site(), &request.get().route);
    if request.get().is_unread(request.py(), Member::Filename) {
        return with_target(request, &route.target, &route.file);
    }
    let file = request.get().filename(request.py())?;
    let target = match &route.target {
        routed if file == route.file => routed,
        _ if site.is_page(&file) => &Target::Page,
        _ if probe::is_file(&file)? && site.is_ssi(&file) => &Target::Ssi,
        _ if probe::is_file(&file)?
            && !other_languages::is_withheld(site.rules(&route.locations), &file)?
            && private::is_public(site, &file)?
            && !private::is_source(site, &file)?
            && !private::is_private(
                site,
                file.parent().unwrap_or(&file),
                &file,
                Requester::Internal,
            )? =>
        {
            &Target::File
        }
        _ => &Target::Unavailable(StatusCode::NOT_FOUND),
    };
    with_target(request, target, &file)
}

pub(super) fn with_target(request: &Bound<Request>, target: &Target, file: &Path) -> PyResult<()> {
    let (py, this) = (request.py(), request.get());
    let exchange = &this.exchange;
    let verdict = match target {
        Target::Page => match page_for(request, file) {
            Ok(page) => {
                check_method(request, &page)?;
                return page::run(&page, request, request, None);
            }
            Err(PageError::Missing) => Outcome::Status(StatusCode::NOT_FOUND),
            Err(invalid) => return Err(page_error(py, file, invalid)),
        },
        Target::PageSource if exchange.incoming.shows_errors => {
            return hooks::SHOW_SOURCE.call(py, (request,)).map(drop);
        }
        Target::Ssi => {
            return hooks::RUN_SSI.call(py, (request, file.as_os_str())).map(drop);
        }
        Target::File => Outcome::File(FileToSend::Static(file.to_owned())),
        Target::Unavailable(status) => Outcome::Status(*status),
        _ => {
            let (status, location) =
                status_and_location(&this.route, this.raw_query(), &exchange.incoming.mount);
            if let Some(to) = location {
                exchange.headers_out(py)?.borrow_mut(py).set("Location".into(), to)?;
            }
            Outcome::Status(status)
        }
    };
    exchange.state.get(py).verdict.get_or_insert(verdict);
    Ok(())
}

/// Refuses a method that the requested page's `methods` does not list.
pub fn check_method(request: &Bound<Request>, page: &Page) -> PyResult<()> {
    let (py, this) = (request.py(), request.get());
    let Some(methods) = &page.compiled.methods else { return Ok(()) };
    let method: String = request.getattr(intern!(py, "method"))?.extract()?;
    if methods.contains(&method) || this.is_error_document() {
        return Ok(());
    }
    this.exchange.headers_out(py)?.borrow_mut(py).set("Allow".into(), methods.join(", "))?;
    Err(ended_with(StatusCode::METHOD_NOT_ALLOWED))
}

fn page_for(request: &Bound<Request>, file: &Path) -> Result<Arc<Page>, PageError> {
    let (py, site, route) = (request.py(), request.get().site(), &request.get().route);
    if file.as_os_str() == route.file.as_os_str() {
        site.page_in(py, file, &route.memo.page)
    } else {
        site.page(py, file)
    }
}

/// Buffers a file that cannot go out as it is: it is filtered, or it is an error document.
pub(super) fn copy_to_output(request: &Bound<Request>, file: &FileToSend) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    exchange.output.get(py).sealed = false;
    if let FileToSend::Static(path) = file {
        let guess = || mime_guess::from_path(path).first_or_octet_stream().to_string();
        exchange.state.get(py).content_type.get_or_insert_with(guess);
    }
    let (file, mut chunk, mut position) = (file.open()?, vec![0; CHUNK], 0);
    while let count @ 1.. = file.read_at(&mut chunk, position)? {
        stream::write(request, |output| output.push_bytes(&chunk[..count]))?;
        position += count as u64;
    }
    Ok(())
}
