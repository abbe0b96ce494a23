//! Lines up the threads of one process that want the same session, first come first served.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};

use super::{Error, Id, Result};

/// The most threads that may wait for one session, so that it cannot have them all.
const MAX_WAITERS: usize = 512;

/// For each id that a thread has, the threads that wait behind it.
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

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn id(digit: &str) -> Id {
        Id::parse(&digit.repeat(32)).expect("the id is valid")
    }

    #[test]
    fn a_session_is_busy_until_it_is_left_and_holds_up_no_other() {
        let (queue, soon) = (Queue::default(), || Instant::now() + Duration::from_millis(5));
        let entered = ["a", "a", "b"].map(|digit| queue.enter(id(digit), soon()).is_ok());
        assert_eq!(entered, [true, false, true]);
        queue.leave(id("a"));
        assert!(queue.enter(id("a"), soon()).is_ok());
    }

    #[test]
    fn waiters_get_it_in_the_order_in_which_they_came() {
        let (queue, order, id) = (&Queue::default(), &Mutex::new(Vec::new()), id("a"));
        let deadline = Instant::now() + Duration::from_secs(30);
        assert!(queue.enter(id, deadline).is_ok());
        std::thread::scope(|scope| {
            for number in 1..=4 {
                scope.spawn(move || {
                    let has_entered = queue.enter(id, deadline).is_ok();
                    order.lock().extend(has_entered.then_some(number));
                    queue.leave(id);
                });
                while queue.0.lock()[&id].len() < number && Instant::now() < deadline {
                    std::thread::yield_now();
                }
            }
            queue.leave(id);
        });
        assert_eq!(*order.lock(), [1, 2, 3, 4]);
    }
}
