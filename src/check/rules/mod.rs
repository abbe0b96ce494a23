//! One file for each family of warnings. CONTRIBUTING.md shows how to add one.

pub mod all;
pub mod brackets;
mod contexts;
mod endings;
pub mod handlers;
mod lost_text;
mod outside_site;
pub mod public_data;
mod python2;
pub mod raw_imports;
mod shadowed;
pub mod shadowed_module;
pub mod shared_state;
pub mod site_names;
mod taint;
pub mod undefined;
pub mod uses;
