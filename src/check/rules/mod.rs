//! One file for each family of warnings. CONTRIBUTING.md shows how to add one.

pub mod all;
pub mod brackets;
mod contexts;
pub mod handlers;
mod lost_text;
mod outside_site;
mod python2;
pub mod raw_imports;
pub mod shared_state;
mod taint;
pub mod undefined;
pub mod uses;
