//! What the finished open loop tells the analysis: how to bring the observations into the model's range, and how much
//! storage the model lacks.

use std::collections::BTreeMap;

use super::window::Cycle;
use crate::assimilate::analysis::misfit::{self, Known, Misfit};
use crate::assimilate::ensemble::cell::Cell;
use crate::assimilate::ensemble::models::MemberConstants;
use crate::assimilate::ensemble::own_means::own_means;
use crate::assimilate::ensemble::own_wetness::OwnWetness;
use crate::assimilate::ensemble::scatter::Straying;
use crate::assimilate::ensemble::sums::AllMembers;
use crate::assimilate::ensemble::unmodelled::{GaussMarkov, Unmodelled};
use crate::assimilate::observations::soil_moisture::Rescaling;
use crate::assimilate::observations::storage::Storage;
use crate::earth::time::Span;

impl Cycle<'_> {
    /// Collective.
    pub fn match_open_loop(&mut self, cells: &mut [Cell]) {
        let strayings =
            self.decomposition.each_cell(cells, 0, |cell, members| self.find_own_means(members, cell));
        self.rescalings = cells.iter().map(|cell| self.rescaling(cell)).collect();
        let Some(storage) = self.updater.storage else { return };
        let means = self
            .decomposition
            .of_all_cells(cells.iter().flat_map(|cell| &cell.span_means).copied().collect());
        self.storage_offsets = storage.offsets(&means);
        let (mut fitted, first_pack) = (BTreeMap::new(), self.decomposition.members.pack_range().start);
        for (cell, straying) in cells.iter_mut().zip(strayings) {
            let footprint = storage.footprint_of(cell.own, cell.index);
            let (Some(footprint), Some(members), Some(differences)) =
                (footprint, straying, &mut cell.differences)
            else {
                continue;
            };
            let fit = || {
                let sigma = storage.footprints[footprint].lasting_sigma / storage.error_scale.min(1.0);
                let known = Known { members, lasting: GaussMarkov { sigma, days: storage.persistence_days } };
                misfit::unmodelled_storage(&self.misfits(storage, footprint, &means), known)
            };
            let key = self.model_key.at(0).at(footprint as i64);
            differences.unmodelled = fitted.entry(footprint).or_insert_with(fit).map(|process| Unmodelled {
                process,
                key,
                first_pack,
            });
        }
    }

    /// The days and the values of a cell's soil moisture, if it is rescaled.
    fn to_rescale(&self, cell: &Cell) -> Vec<(i64, f64)> {
        let series = self.updater.soil_moisture.filter(|series| series.rescale);
        let samples = series.map_or(&[][..], |series| series.during(cell.own, &self.run));
        samples.iter().map(|sample| (sample.day, sample.value)).collect()
    }

    /// Returns how far the members strayed in the cell's footprint, if that was followed.
    async fn find_own_means(&self, members: AllMembers, cell: &mut Cell) -> Option<Straying> {
        let observed = self.to_rescale(cell);
        let differences = cell.differences.as_mut()?;
        let constants = MemberConstants::Own(&differences.models.constants);
        differences.own_means = own_means(&members, constants, &differences.baseline_means).await;
        if !observed.is_empty() {
            let own = OwnWetness::new(&members, &differences.wetness_sums, &observed, self.rescales_seasons);
            differences.own_wetness = Some(own.await);
        }
        if self.fits_unmodelled { Some(differences.scatter.straying(&members).await) } else { None }
    }

    fn rescaling(&self, cell: &Cell) -> Option<Rescaling> {
        let days = self.to_rescale(cell).len() as f64;
        let sums =
            cell.own_wetness().map(|own| [own.mean, own.mean.powi(2) + own.variance].map(|mean| mean * days));
        self.updater.soil_moisture?.rescaling(cell.own, sums.unwrap_or(cell.tally.wetness))
    }

    /// `means` are the open loop's, by cell and averaged span.
    fn misfits(&self, storage: &Storage, footprint: usize, means: &[f64]) -> Vec<Misfit> {
        let (cells, width) = (&storage.footprints[footprint].cells, storage.averaged_spans().len());
        let misfit = |(epoch, &span): (usize, &Span)| {
            let observed = storage.observation(self.storage_key, epoch, footprint, 0.0, Vec::new(), 0)?;
            let modelled: f64 = cells.iter().map(|&(cell, share)| share * means[cell * width + epoch]).sum();
            // Errors that were scaled down to give storage more weight are as large as they were.
            Some(Misfit {
                span,
                value: observed.value - modelled,
                sigma: observed.sigma / storage.error_scale.min(1.0),
            })
        };
        storage.spans.iter().enumerate().filter_map(misfit).collect()
    }
}
