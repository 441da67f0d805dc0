//! The end of a spin-up that repeats the record, in a state that is typical of the date.
//!
//! Each of the last years of such a spin-up ends as another year of the record does. The members take
//! their states from those years in turn, so that their spread holds our ignorance of the start.

use bytemuck::cast_slice_mut;

use super::forcing::ForcingDays;
use super::members::combine;
use super::models::MemberConstants;
use super::schedule::{date, years_on};
use super::sums::AllMembers;
use crate::assimilate::w3::row;
use crate::linalg::lanes::Pack;
use crate::linalg::statistics::median;

/// A start that is nearer than this to the usual storage, in mm, is never named.
const HARMLESS_MM: f64 = 25.0;
/// Turns a median absolute deviation into a standard deviation.
const SIGMA_PER_DEVIATION: f64 = 1.4826;

/// Notes the ensemble's mean `states` at the end of one `year` in `means`, and keeps in `kept` those of the
/// members that this year falls to.
pub async fn sample_year(
    members: &AllMembers,
    year: usize,
    states: &[Pack],
    kept: &mut [Pack],
    means: &mut [f64],
) {
    let (packs, years, moments) = (members.packs(), means.len() / row::STATES, members.moments(states).await);
    for (state, (row, kept)) in states.chunks(packs).zip(kept.chunks_mut(packs)).enumerate() {
        means[state * years + year] = moments[state][0];
        let lanes = cast_slice_mut::<_, f64>(kept).iter_mut().zip(row.iter().flat_map(|pack| pack.0));
        for (_, (kept, value)) in (members.first()..).zip(lanes).filter(|(member, _)| member % years == year)
        {
            *kept = value;
        }
    }
}

/// The `kept` states, each scaled so that the members' mean is the median over the years. Their own mean
/// would be drawn far up by one flood.
pub async fn typical_states(
    members: &AllMembers,
    constants: MemberConstants<'_>,
    kept: &[Pack],
    means: &[f64],
) -> Vec<Pack> {
    let moments = members.moments(kept).await;
    let typical = |(state, (row, means)): (usize, (&[Pack], &[f64]))| {
        let (wanted, mean) = (median(means.iter().copied()).unwrap_or(0.0), moments[state][0]);
        let [least, most] = constants.bounds(state);
        combine([row, &least, &most], |[value, least, most]| {
            (if mean > 0.0 { value / mean * wanted } else { wanted }).clamp(least, most)
        })
    };
    let rows = kept.chunks(members.packs()).zip(means.chunks(means.len() / row::STATES));
    rows.enumerate().flat_map(typical).collect()
}

/// Warns if a spin-up that repeated the record left the run's first day far from the same date in its other
/// years. `storage` is the open loop's, by day, as a mean over all cells.
pub fn warn_of_unusual_start(days: &ForcingDays, storage: &[f64]) {
    let start = days.run.start;
    if days.spin_up.is_empty() || days.sampled_years > 0 || days.record.start <= years_on(start, -1) {
        return;
    }
    // The record's last anniversary is the state in which the spin-up ended.
    let others = (1..).take_while(|&year| years_on(start, year + 1) <= days.run.end);
    let others = Vec::from_iter(others.map(|year| storage[(years_on(start, year) - start) as usize]));
    let Some(usual) = median(others.iter().copied()) else { return };
    let scatter =
        SIGMA_PER_DEVIATION * median(others.iter().map(|value| (value - usual).abs())).unwrap_or(0.0);
    let excess = storage[0] - usual;
    if excess.abs() > HARMLESS_MM.max(1.5 * scatter) {
        tracing::warn!(
            "the spin-up ends as the record does, so the run starts on {} with {:.0} mm {} water than is typical \
             of that date; set model.spinup = \"typical\", or give weather from before the start",
            date(start),
            excess.abs(),
            if excess > 0.0 { "more" } else { "less" }
        );
    }
}
