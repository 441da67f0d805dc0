//! Gives each cell of a run the fit of its catchment.

use std::sync::Arc;

use crate::assimilate::domain::{Catchment, Domain};
use crate::assimilate::ensemble::forecast::Column;
use crate::assimilate::w3::{Constants, Fit};
use crate::error::{Error, Result};

/// `fits` come with the names of their catchments. A cell in several takes the one that holds most of it, and
/// of nested ones the smallest. With `shared` sets, a cell in none takes the first.
pub fn apply(
    fits: &[(String, Arc<Fit>)],
    shared: bool,
    domain: &Domain,
    columns: &mut [Column],
) -> Result<()> {
    let fit_of =
        |catchment: &Catchment| fits.iter().find(|(name, _)| *name == catchment.name).map(|(_, fit)| fit);
    let mut gauged = Vec::from_iter(
        domain.catchments.iter().filter_map(|catchment| Some((catchment, fit_of(catchment)?))),
    );
    if gauged.is_empty() && !shared {
        let names = Vec::from_iter(fits.iter().map(|(name, _)| name.as_str())).join(", ");
        let message =
            format!("has a set for each of {names}, so forcing.outline must give one of those catchments");
        return Err(Error::at_key("model.calibration", message));
    }
    gauged.sort_by(|a, b| a.0.area_km2.total_cmp(&b.0.area_km2));
    let mut held_km2 = vec![0.0; columns.len()];
    for &(catchment, fit) in &gauged {
        for &(cell, weight) in &catchment.cells {
            // The margin keeps rounding from handing a cell that lies wholly in both to the larger.
            if weight * catchment.area_km2 > 1.01 * held_km2[cell] {
                (held_km2[cell], columns[cell].fit) = (weight * catchment.area_km2, Some(fit.clone()));
            }
        }
    }
    for &(catchment, fit) in gauged.iter().filter(|_| !shared) {
        let is_lost =
            |(cell, _): &&(usize, f64)| !columns[*cell].fit.as_ref().is_some_and(|own| Arc::ptr_eq(own, fit));
        let lost: f64 = catchment.cells.iter().filter(is_lost).map(|(_, weight)| 100.0 * weight).sum();
        if lost >= 5.0 {
            tracing::warn!(
                "{lost:.0} % of {} lies in cells that take another catchment's parameters, so its flow will differ from the \
                 calibrated one; calibration.shared = true fits one set to all",
                catchment.name
            );
        }
    }
    for column in columns.iter_mut() {
        column.fit = column.fit.take().or(shared.then(|| fits[0].1.clone()));
        column.constants = Constants::new(column.parameters(0));
    }
    let left = columns.iter().filter(|column| column.fit.is_none()).count();
    if left > 0 {
        tracing::warn!("{left} cell(s) lie in no calibrated catchment, and keep the uncalibrated parameters");
    }
    Ok(())
}
