//! `req`: one view of an exchange. An internal redirect makes another.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};
use pyo3::{IntoPyObjectExt, PyTypeInfo, ffi};
use rustc_hash::FxHashMap;

use super::state::Exchange;
use crate::hooks;
use crate::runtime::cell::GilCell;
use crate::runtime::handler::Handler;
use crate::runtime::table::Table;
use crate::site::settings::Location;
use crate::site::{Direction, Phase, Route, Rules, Site};

/// The Python subclass, with mod_python's other names, that every request is an instance of.
pub static REQUEST_TYPE: AtomicPtr<ffi::PyTypeObject> = AtomicPtr::new(std::ptr::null_mut());

thread_local! {
    /// Carries a new request's state past Python's constructor call.
    static UNBORN: RefCell<Option<Request>> = const { RefCell::new(None) };
}

#[pyclass(frozen, subclass, dict, weakref, module = "pspages._native")]
pub struct Request {
    pub exchange: Arc<Exchange>,
    pub route: Arc<Route>,
    pub redirect: Option<InternalRedirect>,
    pub write_replaced: AtomicBool,
    pub view: GilCell<View>,
}

pub struct InternalRedirect {
    pub from: Py<Request>,
    pub to: String,
    pub depth: usize,
    pub reason: Reason,
}

/// Why a request goes on to another URL.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    Redirect,
    /// The new URL's output goes into that of the first, which then goes on.
    Include,
    ErrorDocument,
}

/// An attribute of `req` that the runtime reads too, and that handlers may assign anything to.
#[derive(Clone, Copy)]
pub enum Member {
    Uri,
    Args,
    Filename,
    PathInfo,
    User,
    AuthType,
    Next,
    Phase,
    AllowedMethods,
    SubprocessEnv,
}

const MEMBERS: usize = Member::SubprocessEnv as usize + 1;

/// What belongs to one URL of a request.
#[derive(Default)]
pub struct View {
    members: [Option<Py<PyAny>>; MEMBERS],
    /// `req.get_options()`, which the site's code may change.
    options: Option<Py<Table>>,
    /// Locations in place of the route's, while the guards of the file's other URLs are checked.
    pub other_locations: Option<Vec<usize>>,
    /// The latest handler's phase. `None` before any handler has run.
    phase: Option<Phase>,
    /// The folder of the latest handler.
    pub handler_folder: Option<Arc<Path>>,
    pub added_handlers: Vec<(Phase, Arc<Handler>)>,
    /// The filters that the site's code has registered.
    pub filters: Vec<(String, Direction, Arc<Handler>)>,
    /// What `only_block` chooses among.
    pub blocks: Option<Py<PyAny>>,
    /// By the address of the `req` that they write to, which may be a stand-in.
    pub imports: FxHashMap<usize, Vec<Import>>,
}

/// A file that `<%@ import %>` has run.
pub struct Import {
    /// Keeps its address from being given to another object.
    pub _req: Py<PyAny>,
    pub path: Py<PyString>,
    /// `None` while the file is running.
    pub names: Option<Py<PyAny>>,
}

impl Request {
    pub fn create(
        py: Python<'_>,
        exchange: Arc<Exchange>,
        route: Arc<Route>,
        redirect: Option<InternalRedirect>,
    ) -> PyResult<Bound<'_, Self>> {
        let class = hooks::REQUEST_CLASS.get(py)?;
        exchange.state.get(py).session_policy =
            route.session.unwrap_or(exchange.site().settings.session);
        let (write_replaced, view) = (AtomicBool::new(false), GilCell::new(View::default()));
        UNBORN.set(Some(Self { exchange, route, redirect, write_replaced, view }));
        let request = class.call0()?.cast_into::<Self>()?;
        REQUEST_TYPE.store(request.get_type_ptr(), Ordering::Relaxed);
        Ok(request)
    }

    /// The state that [`Self::create`] is making an object for.
    pub fn take_unborn() -> Option<Self> {
        UNBORN.take()
    }

    /// Drops all that was kept on a request whose exchange has closed.
    pub fn forget(request: &Bound<Self>) {
        let py = request.py();
        let view = std::mem::take(&mut *request.get().view.get(py));
        drop(view);
        Self::attributes(request).iter().for_each(|attributes| attributes.clear());
    }

    /// `vars(req)`, if it has been made. Most requests never need it.
    fn attributes<'py>(request: &Bound<'py, Self>) -> Option<Bound<'py, PyDict>> {
        // SAFETY: the GIL is held. pyo3 gives the class a place for its dict at this offset, which
        // subclasses keep. That place holds a dict, or null.
        unsafe {
            let offset = (*Self::type_object_raw(request.py())).tp_dictoffset;
            let place = request.as_ptr().byte_offset(offset).cast::<*mut ffi::PyObject>();
            Bound::from_borrowed_ptr_or_opt(request.py(), *place)?.cast_into().ok()
        }
    }

    /// Whether the output goes into an SSI document, redirected or not.
    pub fn is_included(&self) -> bool {
        self.redirect
            .as_ref()
            .is_some_and(|link| link.reason == Reason::Include || link.from.get().is_included())
    }

    pub fn is_error_document(&self) -> bool {
        self.redirect.as_ref().is_some_and(|link| link.reason == Reason::ErrorDocument)
    }

    /// Fails unless all of this URL's output can still be taken back.
    pub fn check_output_unsent(&self, py: Python) -> PyResult<()> {
        let output = self.exchange.output.get(py);
        let is_only_document_sent = self.is_included() && output.taken <= output.floor;
        drop(output);
        if is_only_document_sent { Ok(()) } else { self.exchange.check_headers_unsent(py) }
    }

    pub fn site(&self) -> &Site {
        self.exchange.site()
    }

    /// The handler that a location names.
    pub fn configured(&self, py: Python, name: &str, location: &Location) -> Arc<Handler> {
        self.exchange.app.get().handlers.get(py, self.site(), name, location)
    }

    pub fn with_rules<T>(&self, py: Python, read: impl FnOnce(Rules) -> T) -> T {
        let others = self.view.get(py).other_locations.clone();
        read(self.site().rules(others.as_ref().unwrap_or(&self.route.locations)))
    }

    pub fn member<'py>(&self, py: Python<'py>, member: Member) -> PyResult<Bound<'py, PyAny>> {
        self.exchange.check_open(py)?;
        if let Some(known) = &self.view.get(py).members[member as usize] {
            return Ok(known.bind(py).clone());
        }
        let prefix = self.site().url_prefix();
        let Route { uri, query, file, path_info, locations, .. } = &*self.route;
        let initial = match member {
            Member::Uri => {
                format!("{}{prefix}{uri}", self.exchange.incoming.mount).into_bound_py_any(py)
            }
            Member::Args => query.apply(self.raw_query()).into_bound_py_any(py),
            Member::Filename => file.as_os_str().into_bound_py_any(py),
            Member::PathInfo => path_info.into_bound_py_any(py),
            Member::User | Member::AuthType | Member::Next => py.None().into_bound_py_any(py),
            Member::Phase => {
                let phase = self.view.get(py).phase.unwrap_or(Phase::Content);
                phase.directive().into_bound_py_any(py)
            }
            Member::AllowedMethods => PyTuple::empty(py).into_bound_py_any(py),
            Member::SubprocessEnv => {
                Table::merged(self.site().rules(locations).environment()).into_bound_py_any(py)
            }
        }?;
        self.set_member(py, member, Some(&initial)).map(|()| initial)
    }

    /// Whether a member has no object yet, and so is still what the route says.
    pub fn is_unread(&self, py: Python, member: Member) -> bool {
        self.view.get(py).members[member as usize].is_none()
    }

    /// Assigns a member. With `None`, the member is again what it started as.
    pub fn set_member(
        &self,
        py: Python,
        member: Member,
        value: Option<&Bound<PyAny>>,
    ) -> PyResult<()> {
        self.exchange.check_open(py)?;
        let value = value.map(|value| value.clone().unbind());
        let _replaced = std::mem::replace(&mut self.view.get(py).members[member as usize], value);
        Ok(())
    }

    pub fn enter_phase(&self, py: Python, phase: Phase) {
        let mut view = self.view.get(py);
        view.phase = Some(phase);
        let shown = view.members[Member::Phase as usize].take();
        drop((view, shown));
    }

    pub fn filename(&self, py: Python) -> PyResult<PathBuf> {
        self.member(py, Member::Filename)?.extract()
    }

    /// `req.args`, as it is now.
    pub fn query(&self, py: Python) -> PyResult<Vec<u8>> {
        if self.is_unread(py, Member::Args) {
            return Ok(self.route.query.apply(self.raw_query()).unwrap_or_default().into());
        }
        let args = self.member(py, Member::Args)?;
        match args.cast::<PyString>().ok().and_then(|text| text.to_str().ok()) {
            Some(text) => Ok(text.into()),
            None if !args.is_truthy()? => Ok(Vec::new()),
            None => args.call_method1("encode", ("utf-8", "surrogateescape"))?.extract(),
        }
    }

    /// The folder for a handler or a filter that the site's code adds.
    pub fn folder_for_handler(&self, py: Python, given: Option<PathBuf>) -> PyResult<Arc<Path>> {
        let given = given.filter(|folder| folder != OsStr::new("")).map(Arc::from);
        match given.or_else(|| self.view.get(py).handler_folder.clone()) {
            Some(folder) => Ok(folder),
            None => Ok(self.filename(py)?.parent().unwrap_or(Path::new("/")).into()),
        }
    }

    pub fn options(&self, py: Python) -> PyResult<Py<Table>> {
        self.exchange.check_open(py)?;
        if let Some(options) = &self.view.get(py).options {
            return Ok(options.clone_ref(py));
        }
        let options = Py::new(py, self.with_rules(py, |rules| Table::merged(rules.options())))?;
        Ok(self.view.get(py).options.get_or_insert(options).clone_ref(py))
    }

    pub fn option(&self, py: Python, name: &str) -> Option<String> {
        if let Some(options) = &self.view.get(py).options {
            return options.borrow(py).all(name).next().map(str::to_owned);
        }
        self.with_rules(py, |rules| rules.option(name).map(str::to_owned))
    }

    /// The path and query that were asked for.
    pub fn target(&self) -> &str {
        let original = || {
            self.exchange.incoming.head.uri.path_and_query().map_or("/", |target| target.as_str())
        };
        self.redirect.as_ref().map_or_else(original, |redirect| &redirect.to)
    }

    /// The query before any rule has changed it.
    pub fn raw_query(&self) -> Option<&str> {
        self.target().split_once('?').map(|(_, query)| query)
    }

    pub fn log(&self, level: &str, message: impl std::fmt::Display) {
        // Without the query, which may hold secrets.
        let path = self.target().split('?').next().unwrap_or_default();
        let request = format!("{} {path}", self.exchange.incoming.head.method);
        crate::log::entry(level, &request, message);
    }
}
