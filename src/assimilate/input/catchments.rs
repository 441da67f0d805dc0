//! The catchments of `forcing.outline`, and the cells that they cover.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::assimilate::config;
use crate::assimilate::domain::{Catchment, Domain};
use crate::earth::constants::MEAN_RADIUS_M;
use crate::earth::outline::{NamedOutline, Outline};
use crate::earth::surface::Surface;
use crate::error::{Error, Result};
use crate::formats::cf_grid::GridAxes;
use crate::formats::outlines;
use crate::formats::text::quoted;
use crate::run::Inputs;

const KEY: &str = "forcing.outline";
/// A cell that holds less than this share of every catchment only touches its edge.
const SLIVER: f64 = 1e-6;
/// A catchment of which less than this share has weather draws a warning.
const ENOUGH: f64 = 0.99;

pub struct Outlines {
    path: PathBuf,
    each: Vec<NamedOutline>,
    /// Of several, which may be nested.
    union: Option<Outline>,
}

/// The m² that each outline covers of each cell of a grid.
pub struct Coverage<'a> {
    outlines: &'a Outlines,
    axes: &'a GridAxes,
    each: Vec<Vec<(usize, f64)>>,
}

impl Outlines {
    pub fn read(settings: &config::Forcing, inputs: &mut Inputs) -> Result<Option<Self>> {
        let Some(entry) = &settings.outline else { return Ok(None) };
        let selector = inputs.resolve(entry).to_string_lossy().into_owned();
        let (path, feature) = outlines::split_selector(&selector)
            .ok_or_else(|| Error::at_key(KEY, format!("there is no file {selector}")))?;
        inputs.add(&path)?;
        let options = outlines::Options { name_property: settings.name_property.as_deref(), merge: false };
        let each = outlines::read_with(&path, feature, options)?;
        let union = match each.len() {
            1 => None,
            _ => outlines::read_with(&path, None, outlines::Options { merge: true, ..options })?.pop(),
        };
        Ok(Some(Self { path, each, union: union.map(|named| named.outline) }))
    }

    /// A site's weather stands for one whole catchment.
    pub fn of_site(&self) -> Result<Catchment> {
        let [NamedOutline { name, outline }] = &self.each[..] else {
            let (count, first) = (self.each.len(), &self.each[0].name);
            let message = format!(
                "holds {count} catchments, but the forcing is of one site; add a name, such as #{first}"
            );
            return Err(Error::at_key(KEY, message));
        };
        Ok(Catchment { name: name.clone(), area_km2: outline.area_m2() / 1e6, cells: vec![(0, 1.0)] })
    }

    pub fn on_grid<'a>(&'a self, axes: &'a GridAxes) -> Coverage<'a> {
        let cover = |NamedOutline { outline, .. }: &NamedOutline| {
            let (mut covered, least) = (axes.covered_by(outline), SLIVER * outline.area_m2());
            covered.retain(|&(cell, area)| area > least.min(SLIVER * axes.bounds(cell).area_m2()));
            covered
        };
        Coverage { outlines: self, axes, each: self.each.iter().map(cover).collect() }
    }
}

impl Coverage<'_> {
    /// Those of `cells` that lie in a catchment.
    pub fn select(&self, mut cells: Vec<usize>) -> Result<Vec<usize>> {
        let mut is_covered = vec![false; self.axes.cells()];
        self.each.iter().flatten().for_each(|&(cell, _)| is_covered[cell] = true);
        cells.retain(|&cell| is_covered[cell]);
        if cells.is_empty() {
            let message =
                format!("holds no cell of the forcing ({}), or none within forcing.bounds", self.axes);
            return Err(Error::in_file(&self.outlines.path, message));
        }
        Ok(cells)
    }

    /// The domain of the `cells` that are run, each with the area that lies in the catchments.
    pub fn domain(&self, cells: &[usize]) -> Domain {
        let (mut domain, path) = (Domain::grid(self.axes, cells), self.outlines.path.display());
        let whole = self
            .outlines
            .union
            .as_ref()
            .map_or_else(|| self.each[0].clone(), |all| self.axes.covered_by(all));
        let whole = BTreeMap::from_iter(whole);
        let solid_angle =
            |cell: &usize| whole.get(cell).map_or(f64::MIN_POSITIVE, |area| area / MEAN_RADIUS_M.powi(2));
        domain.areas = cells.iter().map(solid_angle).collect();
        let mut left_out = Vec::new();
        for (NamedOutline { name, outline }, covered) in self.outlines.each.iter().zip(&self.each) {
            let run = |&(cell, area): &(usize, f64)| Some((cells.binary_search(&cell).ok()?, area));
            let mut own = Vec::from_iter(covered.iter().filter_map(run));
            let (area, area_run) = (outline.area_m2(), own.iter().map(|cell| cell.1).sum::<f64>());
            if own.is_empty() {
                left_out.push(quoted(name));
                continue;
            }
            if area_run < ENOUGH * area {
                let (name, percent) = (quoted(name), 100.0 * area_run / area);
                tracing::warn!(
                    "{path}: only {percent:.1} % of {name} has weather, and that part stands for the whole"
                );
            }
            own.iter_mut().for_each(|cell| cell.1 /= area_run);
            domain.catchments.push(Catchment { name: name.clone(), area_km2: area / 1e6, cells: own });
        }
        if let Some(first) = left_out.first() {
            tracing::warn!(
                "{path}: {} catchment(s) have no weather and are left out, such as {first}",
                left_out.len()
            );
        }
        domain
    }
}
