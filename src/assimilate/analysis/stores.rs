//! The update of the stores on every day of a window, and the account of the water that it adds.

use super::kalman::{Gain, Limits};
use crate::assimilate::ensemble::cell::{Cell, extra};
use crate::assimilate::ensemble::forecast::{Column, Trajectory};
use crate::assimilate::ensemble::members::{add_rows, divide_rows, multiply_rows};
use crate::assimilate::ensemble::sums::{AllMembers, Merge, Partial};
use crate::assimilate::w3::{Store, row};
use crate::linalg::lanes::Pack;

/// The extras of each day of a window.
pub type Extras = Vec<[f64; extra::COUNT]>;

/// Each member's increments in mm.
pub struct WaterAdded {
    packs: usize,
    /// For each day, a row for the six stores together and one for the part that is due to the bounds. Then comes a
    /// row for each store on the last day.
    rows: Vec<Pack>,
}

impl WaterAdded {
    pub fn new(days: usize, packs: usize) -> Self {
        Self { packs, rows: vec![Pack::ZERO; (2 * days + Store::ALL.len()) * packs] }
    }

    /// `added` is the first of a day's two rows, or both. Leaves lie outside the daily balance.
    pub fn add(&mut self, store: Store, day: usize, added: &[Pack]) {
        let (packs, days) = (self.packs, (self.rows.len() / self.packs - Store::ALL.len()) / 2);
        if store != Store::Leaves {
            add_rows(&mut self.rows[2 * day * packs..][..added.len()], 1.0, added);
        }
        if day + 1 == days {
            add_rows(&mut self.rows[(2 * days + store as usize) * packs..][..packs], 1.0, &added[..packs]);
        }
    }

    /// A day's `water_added` is the growth of the increment since the day before, so that the daily balance closes
    /// with it.
    pub async fn note(self, members: &AllMembers, cell: &mut Cell, extras: &mut Extras) {
        let moments = members.moments(&self.rows).await;
        let ((by_day, by_store), mut before) = (moments.split_at(2 * extras.len()), [0.0; 2]);
        for (extras, &[[added, _], [clipped, _]]) in extras.iter_mut().zip(by_day.as_chunks::<2>().0) {
            extras[extra::WATER_ADDED] = added - before[0];
            extras[extra::WATER_CLIPPED] = clipped - before[1];
            before = [added, clipped];
        }
        cell.tally.added.iter_mut().zip(by_store).for_each(|(sum, [added, _])| *sum += added);
    }
}

/// The gain of the observations that some stores may see.
pub struct StoreUpdate<'a> {
    pub gain: &'a mut Gain,
    /// For each observation, whether it is blind to the cell's means.
    pub blind: &'a [bool],
    pub cell: &'a Cell,
    pub column: &'a Column,
}

impl StoreUpdate<'_> {
    pub async fn apply(
        mut self,
        members: &AllMembers,
        stores: &[Store],
        trajectory: &mut Trajectory,
        added: &mut WaterAdded,
    ) {
        let (length, mut rows) = ((trajectory.days() + 1) * self.gain.width(), Vec::new());
        for &store in stores {
            rows.extend(store.rows().map(|state| (state, Some(store))));
            // The saturated share follows the groundwater, and holds no water.
            rows.extend((store == Store::Groundwater).then_some((row::SATURATED, None)));
        }
        let mut partial = Partial::new(members, Merge::Sum, rows.len() * length);
        for &(state, _) in &rows {
            self.add_products(state, trajectory, &mut partial);
        }
        let mut products = members.whole(partial).await;
        for (&(state, store), products) in rows.iter().zip(products.chunks_mut(length)) {
            self.shift(state, store, products, trajectory, added);
        }
    }

    /// Puts each day of a row into the members' own units, and appends its products. Those of their own means follow.
    fn add_products(&mut self, state: usize, trajectory: &mut Trajectory, partial: &mut Partial) {
        let (own, none) = (self.cell.own_mean(state), vec![Pack::ZERO; trajectory.packs]);
        if let Some(scales) = own.and_then(|own| own.scales.as_ref()) {
            (0..trajectory.days()).for_each(|day| divide_rows(trajectory.row_mut(day, state), scales));
        }
        own.inspect(|own| self.gain.set_last_lane(&own.departures));
        let days = (0..trajectory.days()).map(|day| trajectory.row(day, state));
        let means = &own.map_or(&none, |own| &own.departures)[..];
        self.gain.add_products(partial, &Vec::from_iter(days.chain([means])));
    }

    /// Members differ far more in their means than in what an anomaly can tell, so a chance correlation with the
    /// means would swamp the update. An observation that is blind to them moves only what they do not explain.
    fn shift(
        &self,
        state: usize,
        store: Option<Store>,
        products: &mut [f64],
        trajectory: &mut Trajectory,
        water: &mut WaterAdded,
    ) {
        let (constants, size) = (self.cell.constants(self.column), self.gain.size);
        let mut limits = Limits { bounds: constants.bounds(state), water: constants.water_per_unit(state) };
        let scales = self.cell.own_mean(state).and_then(|own| own.scales.as_deref());
        if let Some(scales) = scales {
            limits.bounds.iter_mut().for_each(|bound| divide_rows(bound, scales));
            multiply_rows(&mut limits.water, scales);
        }
        let (of_days, of_means) = products.split_at_mut(trajectory.days() * self.gain.width());
        let mut added = vec![Pack::ZERO; 2 * trajectory.packs];
        for (day, products) in of_days.chunks_mut(self.gain.width()).enumerate() {
            if of_means[size] > 0.0 {
                let slope = products[size] / of_means[size];
                for ((product, of_means), &blind) in products.iter_mut().zip(&*of_means).zip(self.blind) {
                    *product -= f64::from(blind) * slope * of_means;
                }
            }
            let row = trajectory.row_mut(day, state);
            if self.gain.shift(row, products, Some((&limits, &mut added))) {
                store.inspect(|&store| water.add(store, day, &added));
                added.fill(Pack::ZERO);
            }
            scales.inspect(|scales| multiply_rows(row, scales));
        }
    }
}
