//! The result against what it was not given: withheld GNSS sites, and wells.

use tracing::info;

use super::gather::Posterior;
use super::statistics::anomalies;
use crate::linalg::dense::dot;
use crate::linalg::statistics::mean;
use crate::separate::problem::{Problem, Role, of_cell};
use crate::separate::solution::{CellSeries, Score, SiteScores, WellScores};

/// `uplift` holds the posterior mean of every cell.
pub fn at_sites(problem: &Problem, uplift: &[f64]) -> Option<SiteScores> {
    let survey = problem.survey.as_ref().filter(|survey| !survey.sites.is_empty())?;
    let places: Vec<_> = survey.sites.iter().map(|site| (site.lat, site.lon)).collect();
    let withheld: Vec<usize> =
        (0..places.len()).filter(|&site| survey.roles[site] == Role::Withheld).collect();
    let at_sites = |uplift_of: &dyn Fn(usize) -> f64| {
        problem.domain.at_points((0..problem.cells()).map(uplift_of), &places)
    };
    let collocated = |cell: usize| problem.prior[cell].uplift + survey.gridded[cell].uplift;
    let (measured, of_collocation) = (survey.rebound_rates(), at_sites(&collocated));
    let score = |uplift_of: &dyn Fn(usize) -> f64| {
        let values = at_sites(uplift_of);
        // The frame was estimated with the collocation. Another map would have given another offset at the used sites.
        let used =
            (0..places.len()).filter(|&site| survey.frame.is_some() && survey.roles[site] == Role::Used);
        let gap = mean(used.map(|site| of_collocation[site] - values[site]).filter(|gap| gap.is_finite()));
        let offset = if gap.is_finite() { gap } else { 0.0 };
        let squares = withheld.iter().map(|&site| (values[site] + offset - measured[site]).powi(2));
        Score { overall: mean(squares).sqrt(), values }
    };
    let (prior, collocation) = (score(&|cell| problem.prior[cell].uplift), score(&collocated));
    let (result, withheld) = (score(&|cell| uplift[cell]), withheld.len());
    if withheld > 0 {
        info!(
            "rms error at {withheld} withheld sites, mm/yr: prior {:.2}, collocation alone {:.2}, result {:.2}",
            prior.overall, collocation.overall, result.overall
        );
    }
    Some(SiteScores { withheld, prior, collocation, result })
}

/// Collective: `series` are those of the own cells.
pub fn at_wells(posterior: &Posterior, series: &[CellSeries]) -> Option<WellScores> {
    let (problem, own) = (posterior.problem, posterior.own_cells());
    let store = problem.sampler.model.groundwater.filter(|_| !problem.wells.is_empty())?;
    // One rank has the cell of each well, and the others add zeros.
    let mut table = vec![[0.0; 2]; 2 * problem.wells.len()];
    for (well, row) in
        problem.wells.iter().zip(table.chunks_mut(2)).filter(|(well, _)| own.contains(&well.cell))
    {
        row[0] = compare(of_cell(&problem.stores[store].values, well.cell, problem.cells()), &well.water);
        row[1] = compare(series[well.cell - own.start].signals[store].iter().map(|at| at.mean), &well.water);
    }
    posterior.cluster.sum(table.as_flattened_mut());
    let [prior_rmsd, prior_correlation, rmsd, correlation] = std::array::from_fn(|column| {
        let values: Vec<f64> = table.as_flattened().chunks(4).map(|row| row[column]).collect();
        Score { overall: mean(values.iter().filter(|value| value.is_finite())), values }
    });
    let count = problem.wells.len();
    info!(
        "mean rms difference from {count} wells, mm: prior {:.1}, result {:.1}",
        prior_rmsd.overall, rmsd.overall
    );
    Some(WellScores { prior_rmsd, prior_correlation, rmsd, correlation })
}

/// The rms difference and the correlation of two series, each less its mean, over the observed epochs.
fn compare(modelled: impl Iterator<Item = f64> + Clone, observed: &[f64]) -> [f64; 2] {
    let pairs = modelled.zip(observed).filter(|pair| pair.1.is_finite());
    let (a, b) = (anomalies(pairs.clone().map(|pair| pair.0)), anomalies(pairs.map(|pair| *pair.1)));
    let (aa, ab, bb) = (dot(&a, &a), dot(&a, &b), dot(&b, &b));
    [((aa - 2.0 * ab + bb).max(0.0) / a.len() as f64).sqrt(), ab / (aa * bb).sqrt()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn series_are_compared_without_their_datum_or_their_gaps() {
        assert_eq!(compare([1.0, 9.0, 3.0].into_iter(), &[104.0, f64::NAN, 100.0]), [3.0, -1.0]);
    }
}
