//! One file for each family of warnings. CONTRIBUTING.md shows how to add one.

pub mod all;
pub mod brackets;
mod outside_site;
mod contexts;
pub mod handlers;
mod lost_text;
mod python2;
pub mod raw_imports;
pub mod shared_state;
mod taint;
pub mod undefined;
pub mod uses;
