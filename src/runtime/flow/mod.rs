//! A request's way: handler phases, the page or file, redirects, error documents and the end.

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
pub use render::{Rendered, render, render_by_plan, render_to_text, route_of};
