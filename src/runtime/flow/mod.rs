//! A request's way: handler phases, the page or file, redirects, error documents and the end.

pub mod around;
mod dispatch;
mod ending;
mod explain;
mod finish;
mod forked;
pub mod guards;
mod include;
mod phases;
mod pipeline;
mod redirect;
mod render;
mod respond;

pub use include::include;
pub use pipeline::{needs_python, serve};
pub use redirect::internal_redirect;
pub use render::{Caller, Rendered, render, render_by_plan, render_to_text, route_of};
pub use respond::check_method;
