//! Estimates whether anything outside some pages can still reach their globals.
//!
//! It is the collector's own method on a small part of the heap: count the references that objects
//! in that part have to each other, and take any that are left over for holders outside. Too small
//! a part makes garbage look held. From Python 3.14 a suspended generator also reports references
//! that it has only borrowed, which makes what is held look like garbage.

use std::collections::VecDeque;
use std::ffi::{c_int, c_void};

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyModule, PyType};
use pyo3::{ffi, intern};
use rustc_hash::FxHashMap;

use crate::hooks;

/// How many references to follow through data that a page shares, which may be a large cache.
const SHARED_BUDGET: usize = 5000;

/// With the collector turned off, the whole heap is young.
const MAX_YOUNG: usize = 20_000;

pub struct Findings<'py> {
    /// For each namespace, whether something outside still reaches it.
    pub is_held: Vec<bool>,
    /// The garbage whose finalisers have yet to run, each before those that it may use.
    pub with_finalizers: Vec<Bound<'py, PyAny>>,
    pub garbage: Vec<Bound<'py, PyAny>>,
}

/// Finds which namespaces are garbage. The slice must be the caller's only reference to each.
pub fn search<'py>(py: Python<'py>, namespaces: &[Py<PyDict>]) -> Findings<'py> {
    let young = young_objects(py).unwrap_or_default();
    let mut graph = Graph::of(py, namespaces);
    graph.add_orphans(young);
    graph.explore();
    if graph.held()[..namespaces.len()].contains(&true) {
        graph.explore_shared();
    }
    graph.into_findings()
}

/// What the collector has seen at most once.
fn young_objects(py: Python<'_>) -> PyResult<Vec<Bound<'_, PyAny>>> {
    let gc = hooks::GC.get(py)?;
    if gc.call_method0("get_count")?.get_item(0)?.gt(MAX_YOUNG)? {
        return Ok(Vec::new());
    }
    let mut young: Vec<_> = gc.call_method1("get_objects", (0,))?.extract()?;
    young.append(&mut gc.call_method1("get_objects", (1,))?.extract()?);
    Ok(young)
}

/// An object with several owners or a finaliser. It stands also for all that only it owns.
struct Node<'py> {
    object: Bound<'py, PyAny>,
    /// The references to the object from inside the graph, and the one in [`Self::object`].
    explained: usize,
    refers_to: Vec<usize>,
    is_queued: bool,
}

impl Node<'_> {
    fn has_other_holders(&self) -> bool {
        reference_count(&self.object) > self.explained
    }
}

struct Graph<'py> {
    /// How many namespaces there are. They are the first nodes.
    namespaces: usize,
    /// The object that a page's classes have as their `__module__`.
    module_name: Option<Bound<'py, PyAny>>,
    nodes: Vec<Node<'py>>,
    numbers: FxHashMap<*mut ffi::PyObject, usize>,
    /// The objects that are no nodes, each with the node that owns it.
    owned: Vec<(usize, *mut ffi::PyObject)>,
    waiting: VecDeque<usize>,
    page_classes: FxHashMap<*mut ffi::PyObject, bool>,
    budget: usize,
    follows_shared: bool,
}

/// No Python may run while a graph lives, so that the counts stay as they are.
impl<'py> Graph<'py> {
    fn of(py: Python<'py>, namespaces: &[Py<PyDict>]) -> Self {
        let name = namespaces.first().map(|first| first.bind(py).get_item(intern!(py, "__name__")));
        let mut graph = Self {
            namespaces: namespaces.len(),
            module_name: name.and_then(Result::ok).flatten(),
            nodes: Vec::new(),
            numbers: FxHashMap::default(),
            owned: Vec::new(),
            waiting: VecDeque::new(),
            page_classes: FxHashMap::default(),
            budget: usize::MAX,
            follows_shared: false,
        };
        for namespace in namespaces {
            let number = graph.number_of(namespace.bind(py).as_any().clone());
            graph.nodes[number].explained += 1;
            graph.enqueue(number);
        }
        graph
    }

    /// A function or a class that the page has dropped can be a cycle that still holds its names.
    fn add_orphans(&mut self, candidates: Vec<Bound<'py, PyAny>>) {
        for object in candidates {
            if !is_data(&object) && self.is_from_page(&object) {
                let number = self.number_of(object);
                self.enqueue(number);
            }
        }
    }

    fn into_findings(self) -> Findings<'py> {
        let mut is_held = self.held();
        let with_finalizers = self.unfinalized(&is_held);
        let nodes =
            self.nodes.iter().enumerate().map(|(number, node)| (number, node.object.as_ptr()));
        let unreached =
            nodes.chain(self.owned.iter().copied()).filter(|(owner, _)| !is_held[*owner]);
        let garbage = unreached.map(|(owner, object)| {
            // SAFETY: its owner is alive, and no Python has run since it was found there.
            unsafe { Bound::from_borrowed_ptr(self.nodes[owner].object.py(), object) }
        });
        let garbage = garbage.collect();
        is_held.truncate(self.namespaces);
        Findings { is_held, with_finalizers, garbage }
    }

    fn number_of(&mut self, object: Bound<'py, PyAny>) -> usize {
        *self.numbers.entry(object.as_ptr()).or_insert_with(|| {
            self.nodes.push(Node { object, explained: 1, refers_to: Vec::new(), is_queued: false });
            self.nodes.len() - 1
        })
    }

    fn enqueue(&mut self, number: usize) {
        if !std::mem::replace(&mut self.nodes[number].is_queued, true) {
            self.waiting.push_back(number);
        }
    }

    fn explore(&mut self) {
        let mut children = Vec::new();
        while let Some(owner) = self.waiting.pop_front() {
            let object = self.nodes[owner].object.clone();
            push_children(&object, &mut children, &mut self.budget);
            while let Some(child) = children.pop() {
                // SAFETY: a live object refers to it, and no Python has run since it said so.
                let child = unsafe { Borrowed::from_ptr(object.py(), child) };
                if reference_count(&child) == 1 && !has_finalizer(&child) {
                    self.owned.push((owner, child.as_ptr()));
                    push_children(&child, &mut children, &mut self.budget);
                } else {
                    self.link(owner, child.to_owned());
                }
            }
        }
    }

    /// Goes on into shared data, for cycles that are none of the page's making.
    fn explore_shared(&mut self) {
        (self.follows_shared, self.budget) = (true, SHARED_BUDGET);
        for number in 0..self.nodes.len() {
            if is_data(&self.nodes[number].object) {
                self.enqueue(number);
            }
        }
        self.explore();
    }

    fn link(&mut self, owner: usize, child: Bound<'py, PyAny>) {
        let is_wanted = self.is_from_page(&child) || (self.follows_shared && is_data(&child));
        let number = self.number_of(child);
        self.nodes[owner].refers_to.push(number);
        self.nodes[number].explained += 1;
        if is_wanted || !self.nodes[number].has_other_holders() {
            self.enqueue(number);
        }
    }

    /// Whether an object is a page's function, a page's class or an instance of one.
    fn is_from_page(&mut self, object: &Bound<'py, PyAny>) -> bool {
        if let Some(globals) = globals_of(object) {
            return self.numbers.get(&globals).is_some_and(|&number| number < self.namespaces);
        }
        let class = object.cast::<PyType>().map_or_else(|_| object.get_type(), Bound::clone);
        let name = self.module_name.as_ref();
        let has_name = || name.is_some_and(|name| has_attribute_value(&class, name));
        *self.page_classes.entry(class.as_ptr()).or_insert_with(has_name)
    }

    /// For each node, whether something outside the graph leads to it.
    fn held(&self) -> Vec<bool> {
        let starts = self.nodes.iter().map(Node::has_other_holders).collect();
        spread(starts, |number| &self.nodes[number].refers_to)
    }

    fn unfinalized(&self, is_held: &[bool]) -> Vec<Bound<'py, PyAny>> {
        let is_due =
            |&number: &usize| !is_held[number] && has_finalizer(&self.nodes[number].object);
        if !(0..self.nodes.len()).any(|number| is_due(&number)) {
            return Vec::new();
        }
        let mut referred_by = vec![Vec::new(); self.nodes.len()];
        for (owner, node) in self.nodes.iter().enumerate() {
            node.refers_to.iter().for_each(|&child| referred_by[child].push(owner));
        }
        let namespaces = (0..self.nodes.len()).map(|number| number < self.namespaces).collect();
        let reaches_names = spread(namespaces, |number| &referred_by[number]);
        let mut due: Vec<_> = self.owners_first().into_iter().filter(is_due).collect();
        // A page's own `__del__` may use any of its names, so it comes before them all.
        due.sort_by_key(|&number| !reaches_names[number]);
        due.into_iter().map(|number| self.nodes[number].object.clone()).collect()
    }

    /// Every node, before those that it refers to wherever no cycle forbids that.
    fn owners_first(&self) -> Vec<usize> {
        let mut is_seen = vec![false; self.nodes.len()];
        let mut finished = Vec::new();
        for start in 0..self.nodes.len() {
            let mut path = Vec::new();
            let mut next = Some(start);
            loop {
                if let Some(number) = next.filter(|&it| !std::mem::replace(&mut is_seen[it], true))
                {
                    path.push((number, self.nodes[number].refers_to.iter()));
                }
                let Some((number, children)) = path.last_mut() else { break };
                next = children.next().copied();
                if next.is_none() {
                    finished.push(*number);
                    path.pop();
                }
            }
        }
        finished.reverse();
        finished
    }
}

/// Marks all that the marked nodes lead to.
fn spread<'a>(mut is_marked: Vec<bool>, next: impl Fn(usize) -> &'a [usize]) -> Vec<bool> {
    let mut waiting: Vec<_> = (0..is_marked.len()).filter(|&number| is_marked[number]).collect();
    while let Some(number) = waiting.pop() {
        for &other in next(number) {
            if !std::mem::replace(&mut is_marked[other], true) {
                waiting.push(other);
            }
        }
    }
    is_marked
}

/// Modules, and classes and functions from them, lead to the whole program.
fn is_data(object: &Bound<PyAny>) -> bool {
    !object.is_instance_of::<PyModule>()
        && !object.is_instance_of::<PyType>()
        && globals_of(object).is_none()
}

pub fn reference_count<T>(object: &Bound<T>) -> usize {
    // SAFETY: the object is alive and the GIL is held.
    unsafe { ffi::Py_REFCNT(object.as_ptr()) as usize }
}

/// A function's globals. `None` for anything but a Python function.
pub fn globals_of(object: &Bound<PyAny>) -> Option<*mut ffi::PyObject> {
    // SAFETY: the object is alive and the GIL is held. For a function the call cannot fail.
    unsafe {
        (ffi::PyFunction_Check(object.as_ptr()) != 0)
            .then(|| ffi::PyFunction_GetGlobals(object.as_ptr()))
    }
}

fn has_finalizer(object: &Bound<PyAny>) -> bool {
    // SAFETY: the object is alive, and so its type is; the GIL is held.
    unsafe {
        (*object.get_type_ptr()).tp_finalize.is_some()
            && ffi::PyObject_GC_IsFinalized(object.as_ptr()) == 0
    }
}

/// Whether a class has `wanted` as an attribute's value. By identity: a lookup could run Python.
fn has_attribute_value(class: &Bound<PyType>, wanted: &Bound<PyAny>) -> bool {
    // SAFETY: the type is alive and the GIL is held. Its `tp_dict` is a dict, or null.
    let attributes =
        unsafe { Bound::from_borrowed_ptr_or_opt(class.py(), (*class.as_type_ptr()).tp_dict) };
    let attributes = attributes.and_then(|attributes| attributes.cast_into::<PyDict>().ok());
    attributes.is_some_and(|attributes| attributes.iter().any(|(_, value)| value.is(wanted)))
}

/// Adds the objects that one refers to and the collector tracks, for as long as the budget lasts.
fn push_children(
    object: &Bound<PyAny>,
    children: &mut Vec<*mut ffi::PyObject>,
    budget: &mut usize,
) {
    struct Visit<'a>(&'a mut Vec<*mut ffi::PyObject>, &'a mut usize);

    unsafe extern "C" fn visit(child: *mut ffi::PyObject, context: *mut c_void) -> c_int {
        // SAFETY: `context` is the `Visit` below, which nothing else uses during the traversal.
        let Visit(children, budget) = unsafe { &mut *context.cast::<Visit>() };
        let Some(left) = budget.checked_sub(1) else { return 1 };
        **budget = left;
        // SAFETY: a traversal passes only live objects, and the GIL is held.
        if unsafe { ffi::PyObject_GC_IsTracked(child) } != 0 {
            children.push(child);
        }
        0
    }

    let mut context = Visit(children, budget);
    // SAFETY: the object is alive and the GIL is held, so it is as the collector would find it.
    // Only tracked objects and dicts come here, and `tp_traverse` runs no Python.
    unsafe {
        if let Some(traverse) = (*object.get_type_ptr()).tp_traverse {
            traverse(object.as_ptr(), visit, (&raw mut context).cast());
        }
    }
}
