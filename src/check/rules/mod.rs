//! One file for each family of warnings. CONTRIBUTING.md shows how to add one.

pub mod all;
pub mod contexts;
pub mod lost_text;
pub mod shared_state;
pub mod taint;
pub mod undefined;
pub mod uses;
