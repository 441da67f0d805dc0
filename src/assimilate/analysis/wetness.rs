//! The members' wetness as soil moisture is compared with it, and the inflation of its spread.

use crate::assimilate::config::Analysis;
use crate::assimilate::ensemble::forecast::Trajectory;
use crate::assimilate::ensemble::members::{Members, combine};
use crate::assimilate::ensemble::models::MemberConstants;
use crate::assimilate::ensemble::own_wetness::OwnWetness;
use crate::assimilate::w3::row;
use crate::linalg::lanes::Pack;

pub struct Wetness {
    members: Members,
    /// These three are for trees and for grass.
    per_mm: [Vec<Pack>; 2],
    capacities: [Vec<Pack>; 2],
    areas: [Vec<Pack>; 2],
    /// `None` if soil moisture may not change the top soil.
    inflation: Option<Analysis>,
}

impl Wetness {
    pub fn new(members: Members, constants: MemberConstants, inflation: Option<Analysis>) -> Self {
        let capacities = [0, 1].map(|unit| constants.bounds(row::TOP_SOIL + unit)).map(|[_, most]| most);
        Self { members, per_mm: constants.wetness_per_mm(), capacities, areas: constants.areas(), inflation }
    }

    /// The members' wetness on one day (equation 5 of the paper), and that of their unsaturated soil.
    fn on(&self, own: Option<&OwnWetness>, date: i64, trajectory: &Trajectory, day: usize) -> [Vec<Pack>; 2] {
        let [trees, grass, saturated] =
            [row::TOP_SOIL, row::TOP_SOIL + 1, row::SATURATED].map(|row| trajectory.row(day, row));
        let soil = combine(
            [trees, grass, &self.per_mm[0], &self.per_mm[1]],
            |[trees, grass, of_trees, of_grass]| of_trees * trees + of_grass * grass,
        );
        let seen = combine([&soil, saturated], |[soil, saturated]| soil + (1.0 - soil) * saturated);
        [own.map(|own| own.rescale(date, &seen)).unwrap_or(seen), soil]
    }

    /// The paper's inflation: on an observed day, the top soil's spread is raised until the wetness has
    /// `minimum_spread`, or a member reaches a bound. Returns the members' wetness on `date`, which is
    /// number `day` of the trajectory. Members that differ in their capacities thereby gain or lose a little water,
    /// whose mean goes into `added`.
    pub fn inflated(
        &self,
        own: Option<&OwnWetness>,
        date: i64,
        trajectory: &mut Trajectory,
        day: usize,
        added: &mut f64,
    ) -> Vec<Pack> {
        let ([seen, soil], members) = (self.on(own, date, trajectory, day), &self.members);
        let Some(settings) = self.inflation else { return seen };
        let [mean_seen, spread] = members.moments(&seen);
        let lacking = settings.minimum_spread.powi(2) - spread.powi(2);
        let unsaturated = 1.0 - members.moments(trajectory.row(day, row::SATURATED))[0];
        let from_soil = unsaturated * if own.is_some() { spread } else { members.moments(&soil)[1] };
        if lacking <= 0.0 || from_soil <= 0.0 {
            return seen;
        }
        let factor = (1.0 + lacking / from_soil.powi(2)).sqrt().min(settings.max_inflation);
        for (unit, capacities) in self.capacities.iter().enumerate() {
            let row = trajectory.row_mut(day, row::TOP_SOIL + unit);
            // Members that differ in their means are moved away from where each would agree with the rest.
            let centres = match own {
                Some(own) => {
                    combine([row, &seen, &own.stretches, capacities], |[water, seen, stretch, capacity]| {
                        water - capacity * (seen - mean_seen) / stretch
                    })
                }
                None => vec![Pack::splat(members.moments(row)[0]); row.len()],
            };
            // Clipping inflated members would drain a wet soil, and wet a dry one, on every observed day.
            let to_bound = combine([row, &centres, capacities], |[water, centre, capacity]| {
                (if water > centre { capacity - centre } else { centre }) / (water - centre).abs()
            });
            let factor = members.of(&to_bound).iter().copied().fold(factor, f64::min).max(1.0);
            let gained =
                combine([row, &centres, &self.areas[unit]], |[water, centre, area]| area * (water - centre));
            *added += (factor - 1.0) * members.moments(&gained)[0];
            for (water, centre) in members.of_mut(row).iter_mut().zip(members.of(&centres)) {
                *water = centre + factor * (*water - centre);
            }
        }
        let [seen, _] = self.on(own, date, trajectory, day);
        seen
    }
}
