//! The result against what it was not given: withheld GNSS sites, and wells. Rank 0 alone comes here.

use serde_json::json;
use tracing::{info, warn};

use super::{Output, RATE, variable};
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::netcdf_writer::Variable;
use crate::formats::wells::Well;
use crate::linalg::dense::dot;
use crate::separate::diagnostics::mean;
use crate::separate::domain::interpolate;
use crate::separate::problem::of_cell;
use crate::separate::rebound::Role;

/// A well is scored if it has readings in this many epochs.
const MIN_WELL_EPOCHS: usize = 12;

/// The rms difference and the correlation of two series, each less its mean.
fn compare(pairs: &[(f64, f64)]) -> [f64; 2] {
    let anomalies = |pick: fn(&(f64, f64)) -> f64| {
        let values: Vec<f64> = pairs.iter().map(pick).collect();
        let level = mean(&values);
        values.into_iter().map(|value| value - level).collect::<Vec<_>>()
    };
    let (a, b) = (anomalies(|pair| pair.0), anomalies(|pair| pair.1));
    let (aa, ab, bb) = (dot(&a, &a), dot(&a, &b), dot(&b, &b));
    [((aa - 2.0 * ab + bb).max(0.0) / pairs.len() as f64).sqrt(), ab / (aa * bb).sqrt()]
}

/// The water that a well shows in each span, in mm; NaN without a reading.
fn well_storage(well: &Well, spans: &[Span], coefficient: f64) -> Vec<f64> {
    let levels = |span: &Span| {
        well.levels
            .iter()
            .filter(|(time, _)| span.contains(*time))
            .map(|(_, level)| *level)
            .collect::<Vec<_>>()
    };
    spans.iter().map(|span| well.storage_coefficient.unwrap_or(coefficient) * mean(&levels(span))).collect()
}

impl Output<'_> {
    fn put_places<'n>(
        &mut self,
        kind: &str,
        places: impl Iterator<Item = (&'n str, (f64, f64))>,
    ) -> Result<()> {
        let (names, (lats, lons)): (Vec<&str>, (Vec<f64>, Vec<f64>)) = places.unzip();
        self.file.dimension(kind, names.len())?;
        self.file.labels(&format!("{kind}_name"), kind, &format!("name of the {kind}"), &names)?;
        for (suffix, units, meaning, values) in
            [("lat", "degrees_north", "latitude", lats), ("lon", "degrees_east", "longitude", lons)]
        {
            self.file.put(
                Variable::new(&format!("{kind}_{suffix}"), &[kind], units, meaning).standard_name(meaning),
                &values,
            )?;
        }
        Ok(())
    }

    pub(super) fn score_sites(&mut self, uplift: &[f64]) -> Result<()> {
        let (problem, domain) = (self.posterior.problem, &self.posterior.problem.domain);
        let Some(survey) = problem.survey.as_ref().filter(|survey| !survey.sites.is_empty()) else {
            return Ok(());
        };
        let sites = &survey.sites;
        self.put_places("site", sites.iter().map(|site| (site.name.as_str(), (site.lat, site.lon))))?;
        let role = Variable::new("site_role", &["site"], "", "what became of the site")
            .integer()
            .attribute("flag_values", Role::ALL.map(|(role, _)| role as i32).to_vec())
            .attribute("flag_meanings", Role::ALL.map(|(_, name)| name).join(" "));
        self.file.put(role, &survey.roles.iter().map(|&role| role as i32).collect::<Vec<_>>())?;
        let (rates, sigmas): (Vec<f64>, Vec<f64>) = sites.iter().map(|site| (site.rate, site.sigma)).unzip();
        self.file.put(variable("site_rate", &["site"], RATE, "uplift that GNSS measured"), &rates)?;
        self.file
            .put(variable("site_rate_sigma", &["site"], RATE, "error of the measured uplift"), &sigmas)?;

        let prior = domain.map(problem.prior.iter().map(|rates| rates.uplift));
        let collocated = domain.map(
            problem.prior.iter().zip(&survey.gridded).map(|(prior, gridded)| prior.uplift + gridded.uplift),
        );
        let withheld: Vec<usize> =
            (0..sites.len()).filter(|&site| survey.roles[site] == Role::Withheld).collect();
        let mut errors = [0.0; 3];
        let maps =
            [("prior_uplift_rate", &prior[..]), ("gnss_uplift_rate", &collocated), ("uplift_rate", uplift)];
        for ((name, map), error) in maps.into_iter().zip(&mut errors) {
            let at_sites: Vec<f64> =
                sites.iter().map(|site| interpolate(&domain.axes, map, site.lat, site.lon)).collect();
            self.file.put(
                variable(&format!("site_{name}"), &["site"], RATE, &format!("{name} at the site")),
                &at_sites,
            )?;
            *error = mean(
                &withheld.iter().map(|&site| (at_sites[site] - rates[site]).powi(2)).collect::<Vec<_>>(),
            )
            .sqrt();
        }
        self.figures.insert("collocation".into(), json!(survey.hyperparameters));
        if !withheld.is_empty() {
            let ([prior, collocation, result], count) = (errors, withheld.len());
            info!(
                "rms error at {count} withheld sites, mm/yr: prior {prior:.2}, collocation alone {collocation:.2}, result {result:.2}"
            );
            let figures =
                json!({"sites": count, "prior_rms": prior, "collocation_rms": collocation, "rms": result});
            self.figures.insert("withheld".into(), figures);
        }
        Ok(())
    }

    /// `groundwater` is by epoch and cell of the whole grid.
    pub(super) fn score_wells(&mut self, groundwater: &[f64], coefficient: f64) -> Result<()> {
        let (problem, domain) = (self.posterior.problem, &self.posterior.problem.domain);
        let score = |well: &Well| {
            let (store, cell) =
                (&problem.stores[problem.sampler.model.groundwater?], domain.index_at(well.lat, well.lon)?);
            let observed = well_storage(well, &problem.spans, coefficient);
            let against = |values: &[f64], cell: usize, cells: usize| {
                let pairs: Vec<_> = of_cell(values, cell, cells)
                    .zip(observed.iter().copied())
                    .filter(|pair| pair.1.is_finite())
                    .collect();
                (pairs.len() >= MIN_WELL_EPOCHS).then(|| compare(&pairs))
            };
            Some(
                [
                    against(&store.values, cell, problem.cells())?,
                    against(groundwater, domain.cells[cell], domain.axes.cells())?,
                ]
                .concat(),
            )
        };
        let (wells, scores): (Vec<&Well>, Vec<Vec<f64>>) =
            problem.wells.iter().filter_map(|well| Some((well, score(well)?))).unzip();
        if wells.len() < problem.wells.len() {
            warn!(
                "{} of {} wells are not scored: that takes a groundwater store, a cell and readings in {MIN_WELL_EPOCHS} epochs",
                problem.wells.len() - wells.len(),
                problem.wells.len()
            );
        }
        if wells.is_empty() {
            return Ok(());
        }
        self.put_places("well", wells.iter().map(|well| (well.name.as_str(), (well.lat, well.lon))))?;
        let mut figures = json!({"wells": wells.len()});
        let kinds = [
            ("prior_rmsd", "mm", "rms difference of the model's groundwater from the well"),
            ("prior_correlation", "1", "correlation of the model's groundwater with the well"),
            ("rmsd", "mm", "rms difference of the groundwater from the well"),
            ("correlation", "1", "correlation of the groundwater with the well"),
        ];
        for (index, (name, units, long_name)) in kinds.into_iter().enumerate() {
            let mut values: Vec<f64> = scores.iter().map(|scores| scores[index]).collect();
            self.file.put(variable(&format!("well_{name}"), &["well"], units, long_name), &values)?;
            values.retain(|value| value.is_finite());
            figures[name] = json!(mean(&values));
        }
        let [prior, result] = ["prior_rmsd", "rmsd"].map(|name| figures[name].as_f64().unwrap_or(f64::NAN));
        info!("mean rms difference from {} wells, mm: prior {prior:.1}, result {result:.1}", wells.len());
        self.figures.insert("wells".into(), figures);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_become_water_by_span_and_are_compared_without_their_datum() {
        let levels = vec![(1.0, 100.0), (9.0, 300.0), (10.0, 500.0)];
        let well = Well { name: String::new(), lat: 0.0, lon: 0.0, storage_coefficient: None, levels };
        let water = well_storage(&well, &[0.0, 10.0, 20.0].map(|start| Span::new(start, start + 10.0)), 0.25);
        assert!(water[..2] == [50.0, 125.0] && water[2].is_nan());
        assert_eq!(compare(&[(1.0, 104.0), (3.0, 100.0)]), [3.0, -1.0]);
    }
}
