//! Runs candidates through a catchment's spin-up and period, eight to a pack.

use bytemuck::cast_slice_mut;

use super::gauge::{Gauge, GaugedCell, QUANTITIES, Quantity, SpinUp};
use crate::assimilate::ensemble::members::add_rows;
use crate::assimilate::ensemble::schedule::weight_in;
use crate::assimilate::w3::{self, Constants, Day, Forcing, Parameters, Work, row};
use crate::linalg::lanes::{Kernel, Lanes, Pack, WIDTH, dispatch};
use crate::linalg::statistics::median;

/// What the candidates give for each observation of each quantity, by observation and pack.
pub type Modelled = [Vec<Pack>; QUANTITIES];

/// `parameters` gives those of a candidate from its number and a cell's own.
pub fn run(gauge: &Gauge, packs: usize, parameters: impl Fn(usize, &Parameters) -> Parameters) -> Modelled {
    let days = gauge.period.clone().count();
    let mut daily =
        gauge.observed.each_ref().map(|series| vec![Pack::ZERO; days * packs * series.len().min(1)]);
    for cell in &gauge.cells {
        let constants = Constants::of_members(packs, |candidate| parameters(candidate, &cell.parameters));
        let mut rows = spun_up(&constants, cell, &gauge.spin_up);
        let (weather, sums) = (&cell.weather[gauge.spin_up.lead..][..days], Some((cell.weight, &mut daily)));
        dispatch(Advance { constants: &constants, weather, rows: &mut rows, sums });
    }
    std::array::from_fn(|quantity| {
        let mut means = vec![Pack::ZERO; gauge.observed[quantity].len() * packs];
        for (means, &(span, _)) in means.chunks_mut(packs).zip(&gauge.observed[quantity]) {
            for day in span.start.floor() as i64..span.end.ceil() as i64 {
                let of_day = &daily[quantity][(day - gauge.period.start) as usize * packs..][..packs];
                add_rows(means, weight_in(span, day), of_day);
            }
        }
        means
    })
}

/// The rows of the day before the period.
fn spun_up(constants: &[Constants<Pack>], cell: &GaugedCell, spin_up: &SpinUp) -> Vec<Pack> {
    let packs = constants.len();
    let cold = Vec::from_iter(constants.iter().map(Constants::cold_start));
    let mut rows = Vec::from_iter((0..row::STATES * packs).map(|at| cold[at % packs][at / packs]));
    rows.resize(row::COUNT * packs, Pack::ZERO);
    let mut ends = Vec::new();
    for year in &spin_up.repeated {
        dispatch(Advance { constants, weather: &cell.weather[year.clone()], rows: &mut rows, sums: None });
        ends.push(rows.clone());
    }
    let ends = &ends[ends.len() - spin_up.typical_of..];
    for (at, state) in cast_slice_mut::<_, f64>(&mut rows[..row::STATES * packs]).iter_mut().enumerate() {
        *state = median(ends.iter().map(|rows| rows[at / WIDTH].0[at % WIDTH])).unwrap_or(*state);
    }
    dispatch(Advance { constants, weather: &cell.weather[..spin_up.lead], rows: &mut rows, sums: None });
    rows
}

/// Takes `rows` through some days of unperturbed weather.
struct Advance<'a> {
    constants: &'a [Constants<Pack>],
    weather: &'a [Day],
    rows: &'a mut Vec<Pack>,
    /// The cell's weight, and the catchment's sums by day and pack. Those of an unobserved quantity are empty.
    sums: Option<(f64, &'a mut [Vec<Pack>; QUANTITIES])>,
}

impl Kernel for Advance<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        let Self { constants, weather, rows, mut sums } = self;
        let packs = constants.len();
        let (mut work, mut after) = (vec![Work::default(); packs], rows.clone());
        let per_mm = Vec::from_iter(constants.iter().map(Constants::wetness_per_mm));
        for (index, day) in weather.iter().enumerate() {
            let [precipitation, shortwave] = [day.precipitation, day.shortwave].map(Pack::splat);
            work.iter_mut()
                .for_each(|work| work.forcing = Forcing { precipitation, shortwave, warming: Pack::ZERO });
            w3::step::<L, Pack>(constants, day, 0.0, &mut work, rows, &mut after);
            std::mem::swap(rows, &mut after);
            let Some((weight, sums)) = &mut sums else { continue };
            for pack in 0..packs {
                let at = |row: usize| &rows[row * packs + pack];
                let soil = L::load(at(row::TOP_SOIL)) * L::load(&per_mm[pack][0])
                    + L::load(at(row::TOP_SOIL + 1)) * L::load(&per_mm[pack][1]);
                let wetness = (L::splat(1.0) - soil).mul_add(L::load(at(row::SATURATED)), soil);
                for (quantity, value) in [
                    (Quantity::Flow, L::load(at(row::STREAMFLOW))),
                    (Quantity::Storage, L::load(at(row::STORAGE))),
                    (Quantity::Wetness, wetness),
                ] {
                    if let Some(sum) = sums[quantity as usize].get_mut(index * packs + pack) {
                        *sum = value.mul_add(L::splat(*weight), L::load(sum)).pack();
                    }
                }
            }
        }
    }
}
