//! Gives a request each of its sessions once, so that it can never wait for its own lock.

use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;

use super::cookie;
use super::life::OpenSession;
use super::object::{Life, Session, SessionState};
use super::store::StoreAccess;
use crate::compile::SessionPolicy;
use crate::hooks;
use crate::runtime::errors::raised;
use crate::runtime::exchange::Request;
use crate::session::{Id, now};

/// The arguments of mod_python's `Session`.
pub struct Opening<'py> {
    /// The request or a stand-in for it.
    pub req: Bound<'py, PyAny>,
    pub sid: Option<Bound<'py, PyAny>>,
    pub secret: Option<Bound<'py, PyAny>>,
    pub uses_lock: bool,
    pub timeout: Option<f64>,
}

/// `req.session`: what the site's code has put there, or else the cookie's session.
pub fn current<'py>(request: &Bound<'py, Request>) -> PyResult<Bound<'py, PyAny>> {
    let py = request.py();
    if let Some(assigned) = &request.get().exchange.open_state(py)?.assigned_session {
        return Ok(assigned.bind(py).clone());
    }
    if let Some(session) = reopen(request, None, None)? {
        return Ok(session.into_any());
    }
    hooks::OPEN_SESSION.call(py, (request,))
}

/// The session with this id, or with none the cookie's, if the request has it open.
pub fn reopen<'py>(
    request: &Bound<'py, Request>,
    sid: Option<&Bound<PyAny>>,
    timeout: Option<f64>,
) -> PyResult<Option<Bound<'py, Session>>> {
    let py = request.py();
    let policy = request.get().exchange.open_state(py)?.session_policy;
    if policy == SessionPolicy::None {
        let why = "this page has no session: its policy is session=\"none\"";
        return Err(raised(py, &hooks::SESSION_DISABLED, why));
    }
    let id = sid.map(checked_id).transpose()?;
    let found = find(request, |state| match id {
        Some(_) => state.id == id || state.asked_for == id,
        None => state.is_primary,
    });
    let Some(session) = found else { return Ok(None) };
    let is_reading = session.get().state(py).life == Life::Reading;
    if is_reading && policy == SessionPolicy::Write {
        OpenSession::of(&session)?.become_writer()?;
    }
    let is_new = session.get().state(py).is_new;
    if let Some(timeout) = timeout.filter(|_| is_new) {
        session.get().state(py).timeout = timeout;
    }
    Ok(Some(session))
}

fn find<'py>(
    request: &Bound<'py, Request>,
    is_wanted: impl Fn(&SessionState) -> bool,
) -> Option<Bound<'py, Session>> {
    let py = request.py();
    let state = request.get().exchange.state.get(py);
    let found = state.sessions.iter().find(|session| {
        let state = session.get().state(py);
        state.life != Life::Invalidated && is_wanted(&state)
    });
    found.map(|session| session.bind(py).clone())
}

pub fn checked_id(sid: &Bound<PyAny>) -> PyResult<Id> {
    match sid.extract().ok().and_then(Id::parse) {
        Some(id) => Ok(id),
        None => Err(PyValueError::new_err(format!("Invalid Session ID: sid={}", sid.repr()?))),
    }
}

/// Makes a new object the stored session that is asked for, or else a fresh one.
pub fn open(session: &Bound<Session>, request: &Bound<Request>, opening: Opening) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    if session.get().state(py).life != Life::Unopened {
        return Ok(());
    }
    let asked_for = opening.sid.as_ref().map(checked_id).transpose()?;
    let in_cookies = cookie::ids(request, opening.secret.as_ref())?;
    let has_primary = find(request, |other| other.is_primary).is_some();
    let is_reading = exchange.open_state(py)?.session_policy == SessionPolicy::Read;
    let usual_timeout = exchange.site().settings.sessions.timeout.0.as_secs_f64();
    let state = SessionState {
        life: if is_reading { Life::Reading } else { Life::Writing },
        asked_for,
        is_primary: asked_for
            .is_none_or(|id| !has_primary && (in_cookies.is_empty() || in_cookies.contains(&id))),
        uses_lock: opening.uses_lock,
        created: now(),
        accessed: now(),
        timeout: opening.timeout.unwrap_or(usual_timeout),
        secret: opening.secret.map(Bound::unbind),
        req: Some(opening.req.unbind()),
        request: Some(request.clone().into_any().unbind()),
        ..SessionState::default()
    };
    let _unopened = std::mem::replace(&mut *session.get().state(py), state);
    session.call_method0(intern!(py, "init_lock"))?;
    let open = OpenSession::of(session)?;
    let candidates = if asked_for.is_some() { asked_for.as_slice() } else { &in_cookies };
    match first_resumed(&open, candidates)? {
        Some(id) => session.get().state(py).is_primary &= in_cookies.contains(&id),
        None => open.begin()?,
    }
    exchange.open_state(py)?.sessions.push(session.clone().unbind());
    Ok(())
}

fn first_resumed(open: &OpenSession, candidates: &[Id]) -> PyResult<Option<Id>> {
    for &id in candidates {
        if open.resume(id)? {
            return Ok(Some(id));
        }
    }
    Ok(None)
}

/// A page that may yet use the session has its last chance to give a new visitor one.
pub fn before_streaming(request: &Bound<Request>) -> PyResult<()> {
    let (py, exchange) = (request.py(), &*request.get().exchange);
    let may_open = {
        let state = exchange.state.get(py);
        state.may_use_session
            && state.session_policy == SessionPolicy::Write
            && state.sessions.is_empty()
    };
    if !may_open {
        return Ok(());
    }
    for id in cookie::ids(request, None)? {
        if (StoreAccess { exchange, py }).load(id)?.is_some() {
            return Ok(());
        }
    }
    current(request).map(drop)
}

/// Saves the request's sessions, before the response's last byte.
pub fn finish_all(request: &Bound<Request>) -> PyResult<()> {
    let py = request.py();
    let nth = |index| {
        let state = request.get().exchange.state.get(py);
        state.sessions.get(index).map(|session: &Py<Session>| session.bind(py).clone())
    };
    (0..).map_while(nth).try_for_each(|session| OpenSession::of(&session)?.finish())
}

/// Saves the request's sessions now, and leaves the rest of the request a reader.
pub fn save_and_let_go(request: &Bound<Request>) -> PyResult<()> {
    let (py, exchange) = (request.py(), &request.get().exchange);
    finish_all(request)?;
    let mut state = exchange.open_state(py)?;
    if state.session_policy == SessionPolicy::Write {
        state.session_policy = SessionPolicy::Read;
    }
    for session in &state.sessions {
        let mut state = session.get().state(py);
        if state.life != Life::Invalidated {
            state.life = Life::Reading;
        }
    }
    drop(state);
    exchange.release_locks(py);
    Ok(())
}
