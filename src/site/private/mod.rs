//! What is never served.

pub mod apache;
mod files;
pub mod other_languages;
mod public;

pub use files::{
    TEMPLATE_EXTENSIONS, has_source_name, has_tags, has_tls_key, is_plain_include, is_private,
    is_secret, is_source, is_used_as_page, template_names,
};
pub use public::is_public;
