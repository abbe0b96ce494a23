//! The request's one form. Its body is parsed once, whoever asks and however often.

use std::borrow::Cow;

use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use pyo3::intern;
use pyo3::prelude::*;

use super::body::whole_body;
use super::request::Request;
use super::state::{Exchange, Posted};
use crate::hooks;
use crate::runtime::errors::Refused;
use crate::site::settings::Limits;
use crate::wire::form::{self, FormError, PostedForm};
use crate::wire::form_charset::{CHARSET_FIELD, Charsets, declared_charset};
use crate::wire::header::latin1;
use crate::wire::multipart::{self, Event};

type Fields<'py> = Vec<Bound<'py, PyAny>>;

/// mod_python's ways to choose where the parts of a multipart body go.
pub struct Callbacks<'py> {
    pub file: Option<Bound<'py, PyAny>>,
    pub field: Option<Bound<'py, PyAny>>,
}

/// `req.form`: what the site's code has put there, or else the shared form.
pub fn current<'py>(request: &Bound<'py, Request>) -> PyResult<Bound<'py, PyAny>> {
    let py = request.py();
    let state = request.get().exchange.open_state(py)?;
    let assigned = state.assigned_form.as_ref().map(|form| form.bind(py).clone());
    drop(state);
    assigned.map_or_else(|| shared(request), Ok)
}

/// The `FieldStorage` of the request, which asks for its fields when it is first looked into.
pub fn shared<'py>(request: &Bound<'py, Request>) -> PyResult<Bound<'py, PyAny>> {
    let py = request.py();
    let make = || {
        let class = hooks::FORM_CLASS.get(py)?;
        let form = py.get_type::<PyAny>().call_method1(intern!(py, "__new__"), (class,))?;
        form.setattr(intern!(py, "_req"), request).map(|()| form.unbind())
    };
    Ok(request.get().exchange.lazy(py, |state| &mut state.form, make)?.into_bound(py))
}

/// The query's fields and then the body's.
pub fn fields<'py>(
    request: &Bound<'py, Request>,
    callbacks: &Callbacks<'py>,
) -> PyResult<Fields<'py>> {
    let (py, exchange) = (request.py(), &*request.get().exchange);
    let mut fields = text_fields(py, &request.get().query(py)?, guessed_charsets(exchange, py))?;
    if matches!(exchange.open_state(py)?.posted, Posted::Unread) {
        let posted = match parse_body(exchange, py, fields.len(), callbacks) {
            Ok(fields) => Posted::Parsed(fields.into_iter().map(Bound::unbind).collect()),
            Err(error) if error.is_instance_of::<Refused>(py) => {
                let (status, reason) = error.value(py).getattr("args")?.extract()?;
                Posted::Refused(status, reason)
            }
            Err(error) => return Err(error),
        };
        let _replaced = std::mem::replace(&mut exchange.state.get(py).posted, posted);
    }
    match &exchange.state.get(py).posted {
        Posted::Unread => {}
        Posted::Parsed(posted) => fields.extend(posted.iter().map(|field| field.bind(py).clone())),
        Posted::Refused(status, reason) => return Err(Refused::new_err((*status, reason.clone()))),
    }
    Ok(fields)
}

pub fn guessed_charsets(exchange: &Exchange, py: Python) -> Charsets {
    Charsets {
        of_response: exchange.state.get(py).content_type.as_deref().and_then(declared_charset),
        of_site: exchange.site().settings.encoding.map(|encoding| encoding.0),
        ..Charsets::default()
    }
}

fn body_charsets(exchange: &Exchange, py: Python) -> Charsets {
    let content_type = exchange.incoming.head.headers.get(CONTENT_TYPE);
    let of_request = content_type.and_then(|kind| declared_charset(&latin1(kind.as_bytes())));
    Charsets { of_request, ..guessed_charsets(exchange, py) }
}

fn text_fields<'py>(py: Python<'py>, encoded: &[u8], charsets: Charsets) -> PyResult<Fields<'py>> {
    let class = hooks::TEXT_FIELD_CLASS.get(py)?;
    let field = |(name, value): (Cow<str>, Cow<str>)| {
        let field = class.call1((value,))?;
        field.setattr(intern!(py, "name"), name).map(|()| field)
    };
    form::fields(encoded, charsets).map(field).collect()
}

fn parse_body<'py>(
    exchange: &Exchange,
    py: Python<'py>,
    query_fields: usize,
    callbacks: &Callbacks<'py>,
) -> PyResult<Fields<'py>> {
    let mut limits = exchange.site().settings.limits;
    let fields_left = limits.form_fields.checked_sub(query_fields as u32);
    limits.form_fields = fields_left.ok_or(FormError::TooLarge("form_fields"))?;
    match PostedForm::of(&exchange.incoming.head)? {
        None => Ok(Vec::new()),
        Some(PostedForm::Urlencoded) => urlencoded(exchange, py, &limits),
        Some(PostedForm::Multipart { boundary }) => {
            parts(exchange, py, &boundary, &limits, callbacks)
        }
    }
}

fn urlencoded<'py>(exchange: &Exchange, py: Python<'py>, limits: &Limits) -> PyResult<Fields<'py>> {
    let declared = exchange.incoming.head.headers.get(CONTENT_LENGTH);
    let declared = declared.and_then(|length| length.to_str().ok()?.parse().ok());
    if declared > Some(limits.form_data.0) || whole_body(exchange, py)?.len() > limits.form_data.0 {
        return Err(FormError::TooLarge("form_data").into());
    }
    let encoded = whole_body(exchange, py)?.read(0, usize::MAX)?;
    if form::has_more_fields_than(&encoded, limits.form_fields as usize) {
        return Err(FormError::TooLarge("form_fields").into());
    }
    text_fields(py, &encoded, body_charsets(exchange, py))
}

fn parts<'py>(
    exchange: &Exchange,
    py: Python<'py>,
    boundary: &str,
    limits: &Limits,
    callbacks: &Callbacks<'py>,
) -> PyResult<Fields<'py>> {
    let mut charsets = body_charsets(exchange, py);
    let (mut finished, mut file) = (Vec::new(), None);
    multipart::read(&*whole_body(exchange, py)?, boundary, limits, |event| {
        match event {
            Event::Start(part) => {
                file = open_part(exchange, py, &part.names(&charsets).file, callbacks)?
            }
            Event::Data(chunk) if let Some(file) = &file => {
                file.call_method1(intern!(py, "write"), (chunk,))?;
            }
            Event::Data(_) => {}
            Event::End(part, content) => {
                if part.names(&charsets).field == CHARSET_FIELD {
                    charsets = charsets.with_field(&content);
                }
                finished.push((part, content, file.take()));
            }
        }
        PyResult::Ok(())
    })?;
    let fields = finished.into_iter().map(|(part, content, file)| {
        let names = part.names(&charsets);
        let text = Charsets { of_part: part.charset(), ..charsets }.decode(&content);
        let as_sent = (text.as_bytes() != content).then_some(content);
        let described = (names.field, text, as_sent, names.file, file, part.headers(&charsets));
        hooks::MULTIPART_FIELD.call(py, described)
    });
    fields.collect()
}

/// The file that a part goes to, if any.
fn open_part<'py>(
    exchange: &Exchange,
    py: Python<'py>,
    filename: &Option<String>,
    callbacks: &Callbacks<'py>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let file = match (filename, callbacks) {
        (None, Callbacks { field: None, .. }) => return Ok(None),
        (None, Callbacks { field: Some(open), .. }) => open.call0()?,
        (Some(name), Callbacks { file: Some(open), .. }) => open.call1((name,))?,
        (Some(_), Callbacks { file: None, .. }) => {
            let earlier = exchange.state.get(py).uploads.len();
            let file = hooks::UPLOAD_FILE.call(py, (earlier,))?;
            exchange.state.get(py).uploads.push(file.clone().unbind());
            file
        }
    };
    Ok(Some(file).filter(|file| !file.is_none()))
}
