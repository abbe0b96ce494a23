//! The parameters that each folder has, kept so that a large folder is seldom listed.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::expiring::Expiring;

/// A link to a folder above gives a site endless paths.
const CAPACITY: usize = 16_384;

/// A page or a folder with a parameter in its name.
#[derive(Clone)]
pub struct Parameter {
    pub name: String,
    pub file_name: String,
}

/// The parameters in a folder, each kind apart.
#[derive(Clone, Default)]
pub struct Parameters {
    /// Such as `[id].json.psp`, each with its suffix, the longest first.
    pub with_suffix: Vec<(String, Parameter)>,
    pub page: Option<Parameter>,
    pub folder: Option<Parameter>,
    /// Such as `[...rest].psp`.
    pub rest: Option<Parameter>,
}

/// A folder's parameters, or else why two of them clash.
pub type Listing = Result<Parameters, String>;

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
