//! The melt that the sources leave out or misplace, as patterns that add nothing to the global mean.
//!
//! Glaciers around the North Atlantic lower the sea much as Greenland does, so a model without them takes their loss
//! for Greenland's. Each ice region therefore has a pattern of unknown strength: its own fingerprint, less that of the
//! source which holds it, or less the uniform rise if none does.

use super::equation::Equation;
use super::ice_regions::{GLACIERS, ICE_SHEETS, cover};
use super::patterns::Fingerprints;
use crate::earth::coastline::land_fraction;
use crate::earth::constants::GT_PER_MM_OF_SEA_LEVEL;
use crate::earth::grid::Grid;
use crate::linalg::dense::dot;

/// The patterns only size errors, so they need neither finer cells than these nor a tighter solution.
const FINEST_CELL_DEG: f64 = 1.0;
const TOLERANCE_MM_PER_YEAR: f64 = 0.01;

/// The source that melts most in a region, of those that melt over half of it. `melts` are volumes by cell.
fn holder(region: &[f64], melts: &[Vec<f64>]) -> Option<usize> {
    let holds = |melt: &[f64]| {
        let inside = region.iter().zip(melt).filter(|(_, volume)| **volume > 0.0);
        inside.map(|(share, _)| share).sum::<f64>() > 0.5 * region.iter().sum::<f64>()
    };
    let holders = (0..melts.len()).filter(|&source| holds(&melts[source]));
    holders.max_by(|&a, &b| dot(region, &melts[a]).total_cmp(&dot(region, &melts[b])))
}

/// By site and then pattern, in mm/yr if each region loses what it is measured to. `at_sites` are the sources'
/// fingerprints there. The last pattern is the sum over the regions that no source holds, since they melt together.
pub fn patterns(sources: &Fingerprints, sites: &[(f64, f64)], at_sites: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let fine = &sources.equation.grid;
    let grid = Grid::global((180.0 / fine.rings.len() as f64).max(FINEST_CELL_DEG));
    let land = land_fraction(&grid);
    let coarsened = |melt: &[f64]| {
        let mut volumes = vec![0.0; grid.cell_count()];
        for (cell, height) in melt.iter().enumerate().filter(|(_, height)| **height != 0.0) {
            let (lat, lon) = fine.centre(cell);
            volumes[grid.locate(lat, lon)] += height.abs() * fine.area_m2(cell);
        }
        volumes
    };
    let melts: Vec<Vec<f64>> = sources.patterns.iter().map(|pattern| coarsened(&pattern.melt)).collect();
    let in_mm = |(name, gigatonnes): (&'static str, f64)| (name, gigatonnes / GT_PER_MM_OF_SEA_LEVEL);
    let regions: Vec<(&str, f64)> = GLACIERS.into_iter().chain(ICE_SHEETS).map(in_mm).collect();
    let mut covers: Vec<Vec<f64>> = regions.iter().map(|(name, _)| cover(name, &grid, &land)).collect();
    let holders: Vec<Option<usize>> = covers.iter().map(|region| holder(region, &melts)).collect();

    let equation = Equation::with_builtin_ocean(grid, sources.equation.polar_motion);
    for (region, (_, loss)) in covers.iter_mut().zip(&regions) {
        let factor = loss / equation.global_mean_of(region);
        region.iter_mut().for_each(|height| *height *= factor);
    }
    let solved =
        equation.sea_levels(&covers.iter().map(Vec::as_slice).collect::<Vec<_>>(), TOLERANCE_MM_PER_YEAR);
    let at_site = |(own, of_sources): (Vec<f64>, &Vec<f64>)| {
        let pattern = |region: usize| {
            let counted = holders[region].map_or(1.0, |source| of_sources[source]);
            own[region] - counted * regions[region].1
        };
        let left_out = (0..regions.len()).filter(|&region| holders[region].is_none()).map(pattern).sum();
        (0..regions.len()).map(pattern).chain([left_out]).collect()
    };
    equation
        .at_sites(&solved.iter().collect::<Vec<_>>(), sites)
        .into_iter()
        .zip(at_sites)
        .map(at_site)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sealevel::fingerprint::equation::PolarMotion;
    use crate::sealevel::fingerprint::patterns::Melt;

    #[test]
    fn a_source_takes_its_own_region_out_of_the_other_melt() {
        let (grid, sites) = (Grid::global(3.0), [(64.0, -22.0), (21.0, -158.0)]);
        let land = land_fraction(&grid);
        let with = |name: &str| {
            let melts = vec![(String::new(), Melt::Shape(cover(name, &grid, &land)))];
            let sources = Fingerprints::new(grid.clone(), land.clone(), melts, PolarMotion::Included);
            let at_sites = sources.at_sites(&sites);
            (patterns(&sources, &sites, &at_sites), at_sites, sources.uplift_at_sites(&sites))
        };
        let ((held, fingerprint, uplift), (left_out, ..)) = (with("greenland"), with("alps"));
        let (greenland, loss) = (GLACIERS.len(), ICE_SHEETS[0].1 / GT_PER_MM_OF_SEA_LEVEL);
        for site in 0..2 {
            assert!(held[site][greenland].abs() < 0.01);
            assert!((left_out[site][greenland] - loss * (fingerprint[site][0] - 1.0)).abs() < 0.01);
        }
        // The land rises beside the melting ice, and sinks under the added water far from it.
        assert!((0.5..2.0).contains(&uplift[0][0]) && (-0.3..0.1).contains(&uplift[1][0]), "{uplift:?}");
    }
}
