//! Statements to Python source, and the way back from its lines to the page.

pub mod emit;
pub mod line_table;
pub mod relocate;
pub mod stretch;
