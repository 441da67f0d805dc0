//! The variables of a set of netCDF files, each of which is opened once.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use super::attributes::Attributes;
use super::file;
use super::header::{Header, Layout, Role, VariableInfo};
use crate::error::{Error, Result};

pub struct Catalog {
    headers: Vec<Arc<Header>>,
}

/// A variable in one file.
pub(super) type Held = (Arc<Header>, Arc<VariableInfo>);

impl Catalog {
    pub fn open(paths: &[impl AsRef<Path>]) -> Result<Self> {
        let mut headers: Vec<Arc<Header>> = Vec::new();
        for path in paths.iter().map(AsRef::as_ref) {
            let header = Header::read(path, &file::open(path)?, headers.last().map(|last| &**last));
            headers.push(Arc::new(header));
        }
        if headers.is_empty() { Err(Error::input("no netCDF file is given")) } else { Ok(Self { headers }) }
    }

    /// The variables on grids or at sites, each as the first file that holds it describes it.
    pub fn variables(&self) -> impl Iterator<Item = &VariableInfo> {
        let mut seen = HashSet::new();
        let all = self.headers.iter().flat_map(|header| header.all());
        all.filter(move |&info| info.layout != Layout::Other && seen.insert((&info.name, info.layout as u8)))
    }

    /// The global attributes of the first file.
    pub fn globals(&self) -> &Attributes {
        &self.headers[0].globals
    }

    /// The variable to which `rank` gives the lowest number, in each file that holds it.
    pub(super) fn best(&self, layout: Layout, rank: impl Fn(&VariableInfo) -> Option<usize>) -> Vec<Held> {
        let ranked = self
            .variables()
            .filter(|info| info.layout == layout)
            .filter_map(|info| Some((rank(info)?, info)));
        let Some((_, best)) = ranked.min_by_key(|(rank, _)| *rank) else { return Vec::new() };
        let held = |header: &Arc<Header>| {
            let info = header.variable(&best.name).filter(|info| info.layout == layout)?;
            Some((header.clone(), info.clone()))
        };
        self.headers.iter().filter_map(held).collect()
    }

    /// The error for files that have no grid of any of these names.
    pub fn missing_grid(&self, names: &[&str]) -> Error {
        let (header, wanted) = (&self.headers[0], names.join(" or "));
        let grids: Vec<&str> = self
            .variables()
            .filter(|info| info.layout == Layout::Grid)
            .map(|info| info.name.as_str())
            .collect();
        let is_curved = |info: &VariableInfo| {
            info.holds == Some(Role::Latitude) && info.dimensions.len() == 2 && info.dimensions[1].length > 2
        };
        let held = if !grids.is_empty() {
            grids.join(", ")
        } else if header.all().any(is_curved) {
            "a projected or curvilinear grid; remap it to latitudes and longitudes, as `cdo remapcon` does"
                .into()
        } else if self.variables().next().is_some() {
            "time series at sites, and nothing on a latitude-longitude grid".into()
        } else {
            "nothing on a latitude-longitude grid".into()
        };
        header.error(format!("has no grid named {wanted}; it holds {held}"))
    }
}

/// The gridded variables of a file, in its order.
pub fn list_variables(path: &Path) -> Result<Vec<VariableInfo>> {
    Ok(Catalog::open(&[path])?.variables().filter(|info| info.layout == Layout::Grid).cloned().collect())
}

/// What a file says in words: the names and texts of the attributes of one variable, and then of the global ones.
pub fn descriptions(path: &Path, variable: &str) -> Result<Vec<(String, String)>> {
    let catalog = Catalog::open(&[path])?;
    let own = catalog.headers[0].variable(variable).map(|info| info.attributes.in_words());
    Ok([own.unwrap_or_default(), catalog.globals().in_words()].concat())
}
