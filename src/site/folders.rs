//! The parameter that each folder has, kept so that a large folder is seldom listed.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::expiring::Expiring;

/// A link to a folder above gives a site endless paths.
const CAPACITY: usize = 16_384;

/// The one parameter in a folder. A page and a folder may share it.
#[derive(Clone, Default)]
pub struct Parameter {
    pub name: String,
    pub page: Option<String>,
    pub folder: Option<String>,
}

/// A folder's parameter, or else why it has two.
pub type Listing = Result<Parameter, String>;

#[derive(Default)]
pub(super) struct Listings(Mutex<HashMap<PathBuf, Arc<Expiring<Listing>>>>);

impl Listings {
    pub fn of(&self, folder: &Path) -> Arc<Expiring<Listing>> {
        let mut all = self.0.lock();
        if all.len() >= CAPACITY {
            all.clear();
        }
        all.entry(folder.to_owned()).or_default().clone()
    }
}
