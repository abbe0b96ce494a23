//! The native base of `BaseSession`: a dict, and where in its life it is.

use std::cell::RefMut;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use pyo3::{PyTraverseError, PyVisit};

use crate::runtime::cell::GilCell;
use crate::session::Id;

#[pyclass(frozen, subclass, mapping, extends = PyDict, module = "pspages._native")]
#[derive(Default)]
pub struct Session(GilCell<SessionState>);

/// A session's state, less its lock: only [`Locks`](crate::session::Locks) say whether it is held.
#[derive(Default)]
pub struct SessionState {
    pub life: Life,
    pub id: Option<Id>,
    /// The id that the site's code gave, which is not adopted if it is unknown.
    pub asked_for: Option<Id>,
    /// The id before `regenerate_id`, to delete once the data is saved under the new one.
    pub replaced: Option<Id>,
    pub stored: Stored,
    /// The data as the configured store last had it. A site's own store leaves this empty.
    pub pickle: Option<Vec<u8>>,
    pub is_new: bool,
    /// This session is the one that the cookie is for.
    pub is_primary: bool,
    pub uses_lock: bool,
    pub created: f64,
    pub accessed: f64,
    pub timeout: f64,
    pub secret: Option<Py<PyAny>>,
    /// The request, or the stand-in for it, that the session was opened with.
    pub req: Option<Py<PyAny>>,
    /// The real request behind [`Self::req`].
    pub request: Option<Py<PyAny>>,
}

#[derive(Default, Clone, PartialEq)]
pub enum Life {
    #[default]
    Unopened,
    /// Under the `read` policy: no lock and no change.
    Reading,
    /// No other request can have changed the session since it was read, unless it uses no lock.
    Writing,
    /// The lock was let go after the data was read, so the store may have moved on. If the data
    /// is still `as_left`, there is nothing to save.
    Interrupted {
        as_left: Option<Vec<u8>>,
    },
    Invalidated,
}

/// What the store has under the id, as far as this request knows.
#[derive(Default, Clone, Copy, PartialEq)]
pub enum Stored {
    #[default]
    Nothing,
    /// A record with this time of access.
    At(f64),
    /// Nothing, on purpose: an empty session is not saved again.
    Deleted,
}

impl Session {
    pub fn state<'a>(&'a self, py: Python<'a>) -> RefMut<'a, SessionState> {
        self.0.get(py)
    }

    pub fn traverse(&self, visit: &PyVisit) -> Result<(), PyTraverseError> {
        let Some(state) = self.0.for_collector(visit) else { return Ok(()) };
        [&state.secret, &state.req, &state.request].into_iter().try_for_each(|one| visit.call(one))
    }
}

impl SessionState {
    /// Notes that the lock is let go.
    pub fn interrupt(&mut self, as_left: Option<Vec<u8>>) {
        if self.uses_lock && matches!(self.life, Life::Writing | Life::Interrupted { .. }) {
            self.life = Life::Interrupted { as_left };
        }
    }

    pub fn is_interrupted(&self) -> bool {
        matches!(self.life, Life::Interrupted { .. })
    }
}
