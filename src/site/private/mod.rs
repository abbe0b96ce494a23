//! What is never served.

pub mod apache;
mod files;
pub mod other_languages;

pub use files::{
    FRAGMENTS, fragment_names, has_source_name, has_tags, has_tls_key, is_plain_fragment,
    is_private, is_secret, is_source, is_used_as_page,
};
