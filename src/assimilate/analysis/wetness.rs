//! The members' wetness as soil moisture is compared with it, and the inflation of its spread.

use crate::assimilate::config::Analysis;
use crate::assimilate::ensemble::forecast::Trajectory;
use crate::assimilate::ensemble::members::combine;
use crate::assimilate::ensemble::models::MemberConstants;
use crate::assimilate::ensemble::own_wetness::OwnWetness;
use crate::assimilate::ensemble::sums::{AllMembers, Merge, Partial};
use crate::assimilate::observations::soil_moisture::Sample;
use crate::assimilate::w3::row;
use crate::linalg::lanes::Pack;

/// Of one cell in one window.
pub struct Wetness<'a> {
    own: Option<&'a OwnWetness>,
    first_day: i64,
    /// These three are for trees and for grass.
    per_mm: [Vec<Pack>; 2],
    capacities: [Vec<Pack>; 2],
    areas: [Vec<Pack>; 2],
}

/// The top soil of trees or grass on one day, whose members are to be moved away from their `centres`.
struct Inflation {
    day: usize,
    unit: usize,
    factor: f64,
    centres: Vec<Pack>,
}

impl<'a> Wetness<'a> {
    pub fn new(constants: MemberConstants, own: Option<&'a OwnWetness>, first_day: i64) -> Self {
        let capacities = [0, 1].map(|unit| constants.bounds(row::TOP_SOIL + unit)).map(|[_, most]| most);
        Self { own, first_day, per_mm: constants.wetness_per_mm(), capacities, areas: constants.areas() }
    }

    /// The members' wetness on one date (equation 5 of the paper), and that of their unsaturated soil.
    pub fn on(&self, date: i64, trajectory: &Trajectory) -> [Vec<Pack>; 2] {
        let [trees, grass, saturated] = [row::TOP_SOIL, row::TOP_SOIL + 1, row::SATURATED]
            .map(|row| trajectory.row((date - self.first_day) as usize, row));
        let soil = combine(
            [trees, grass, &self.per_mm[0], &self.per_mm[1]],
            |[trees, grass, of_trees, of_grass]| of_trees * trees + of_grass * grass,
        );
        let seen = combine([&soil, saturated], |[soil, saturated]| soil + (1.0 - soil) * saturated);
        [self.own.map(|own| own.rescale(date, &seen)).unwrap_or(seen), soil]
    }

    /// The paper's inflation: on an observed day, the top soil's spread is raised until the wetness has
    /// `minimum_spread`, or a member reaches a bound. Members that differ in their capacities thereby gain or lose a
    /// little water, which goes to `added` with its day.
    pub async fn inflate(
        &self,
        members: &AllMembers,
        settings: Analysis,
        samples: &[Sample],
        trajectory: &mut Trajectory,
        mut added: impl FnMut(usize, &[Pack]),
    ) {
        let wanted = self.wanted(members, settings, samples, trajectory).await;
        if wanted.is_empty() {
            return;
        }
        // Clipping inflated members would drain a wet soil, and wet a dry one, on every observed day.
        let mut to_bounds = Vec::new();
        for Inflation { day, unit, centres, .. } in &wanted {
            let rows = [trajectory.row(*day, row::TOP_SOIL + unit), centres, &self.capacities[*unit]];
            to_bounds.extend(combine(rows, |[water, centre, capacity]| {
                (if water > centre { capacity - centre } else { centre }) / (water - centre).abs()
            }));
        }
        let allowed = members.minima(&to_bounds).await;
        for (Inflation { day, unit, factor, centres }, allowed) in wanted.into_iter().zip(allowed) {
            let (row, factor) = (trajectory.row_mut(day, row::TOP_SOIL + unit), factor.min(allowed).max(1.0));
            let inflated = combine([row, &centres], |[water, centre]| centre + factor * (water - centre));
            added(day, &combine([&inflated, row, &self.areas[unit]], |[new, old, area]| area * (new - old)));
            members.of_mut(row).copy_from_slice(members.of(&inflated));
        }
    }

    async fn wanted(
        &self,
        members: &AllMembers,
        settings: Analysis,
        samples: &[Sample],
        trajectory: &Trajectory,
    ) -> Vec<Inflation> {
        let (mut partial, mut all_seen) =
            (Partial::new(members, Merge::Moments, 10 * samples.len()), Vec::new());
        for sample in samples {
            let ([seen, soil], day) =
                (self.on(sample.day, trajectory), (sample.day - self.first_day) as usize);
            let [saturated, trees, grass] =
                [row::SATURATED, row::TOP_SOIL, row::TOP_SOIL + 1].map(|row| trajectory.row(day, row));
            partial.add_moments(members, &[&seen[..], &soil, saturated, trees, grass].concat());
            all_seen.push((day, seen));
        }
        let (moments, mut wanted) = (members.moments_of(partial).await, Vec::new());
        for ((day, seen), &[[mean_seen, spread], soil, saturated, trees, grass]) in
            all_seen.into_iter().zip(moments.as_chunks::<5>().0)
        {
            let lacking = settings.minimum_spread.powi(2) - spread.powi(2);
            let from_soil = (1.0 - saturated[0]) * if self.own.is_some() { spread } else { soil[1] };
            if lacking <= 0.0 || from_soil <= 0.0 {
                continue;
            }
            let factor = (1.0 + lacking / from_soil.powi(2)).sqrt().min(settings.max_inflation);
            for (unit, [mean, _]) in [trees, grass].into_iter().enumerate() {
                let row = trajectory.row(day, row::TOP_SOIL + unit);
                // Members that differ in their means are moved away from where each would agree with the rest.
                let centres = match self.own {
                    Some(own) => combine(
                        [row, &seen, &own.stretches, &self.capacities[unit]],
                        |[water, seen, stretch, capacity]| water - capacity * (seen - mean_seen) / stretch,
                    ),
                    None => vec![Pack::splat(mean); row.len()],
                };
                wanted.push(Inflation { day, unit, factor, centres });
            }
        }
        wanted
    }
}
