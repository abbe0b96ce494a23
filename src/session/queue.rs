//! Lines up the threads of one process that want the same session, first come first served.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};

use super::{Error, Id, Result};

/// Each waiter is a thread, so one visitor may not have them all.
const MAX_WAITERS: usize = 512;

/// For each id that a thread has, those waiting behind it.
#[derive(Default)]
pub struct Queue(Mutex<HashMap<Id, VecDeque<Arc<Condvar>>>>);

impl Queue {
    pub fn enter(&self, id: Id, deadline: Instant) -> Result<()> {
        let mut lines = self.0.lock();
        let turn = match lines.entry(id) {
            Entry::Vacant(free) => {
                free.insert(VecDeque::new());
                return Ok(());
            }
            Entry::Occupied(line)
                if line.get().len() >= MAX_WAITERS || Instant::now() >= deadline =>
            {
                return Err(Error::Busy);
            }
            Entry::Occupied(line) => line.into_mut().push_back_mut(Arc::default()).clone(),
        };
        loop {
            let timed_out = turn.wait_until(&mut lines, deadline).timed_out();
            // Being taken out of the line is what hands the session over.
            let Some(line) = lines.get_mut(&id) else { return Ok(()) };
            let Some(place) = line.iter().position(|other| Arc::ptr_eq(other, &turn)) else {
                return Ok(());
            };
            if timed_out {
                line.remove(place);
                return Err(Error::Busy);
            }
        }
    }

    pub fn leave(&self, id: Id) {
        let mut lines = self.0.lock();
        match lines.get_mut(&id).and_then(VecDeque::pop_front) {
            Some(next) => drop(next.notify_one()),
            None => drop(lines.remove(&id)),
        }
    }
}
