//! The misfit that the search lowers. It is made of sums, so that a part of the period can be taken out again.

use std::array::from_fn;

use super::candidates::Modelled;
use super::gauge::{Gauge, Quantity};
use crate::assimilate::config::{Calibration, Objective};
use crate::linalg::lanes::{Pack, WIDTH};

/// The period is cut into this many parts of equal length, for the jackknife.
pub const BLOCKS: usize = 12;

/// Each is 0 for a perfect model.
#[derive(Clone, Copy)]
enum Measure {
    /// 1 − KGE.
    Kge,
    /// 1 − NSE.
    Nse,
    /// Half of 1 − NSE after both series have lost their means, which is 1 − r if they vary alike.
    Anomalies,
    /// 1 − r.
    Correlation,
}

struct Term {
    quantity: Quantity,
    of_root: bool,
    measure: Measure,
    weight: f64,
}

pub struct Misfit(Vec<Term>);

/// The count, and the sums of m, o, m², o² and m·o for modelled m and observed o.
type Sums = [f64; 6];

/// One candidate's sums, by term and block.
pub type Tally = Vec<[Sums; BLOCKS]>;

impl Misfit {
    pub fn new(settings: &Calibration) -> Self {
        let flow = |of_root, measure, weight| Term { quantity: Quantity::Flow, of_root, measure, weight };
        let mut terms = match settings.objective {
            Objective::Balanced => vec![flow(false, Measure::Kge, 0.5), flow(true, Measure::Kge, 0.5)],
            Objective::Kge => vec![flow(false, Measure::Kge, 1.0)],
            Objective::Nse => vec![flow(false, Measure::Nse, 1.0)],
        };
        for (quantity, measure, weight) in [
            (Quantity::Storage, Measure::Anomalies, settings.storage_weight),
            (Quantity::Wetness, Measure::Correlation, settings.soil_moisture_weight),
        ] {
            terms.extend((weight > 0.0).then_some(Term { quantity, of_root: false, measure, weight }));
        }
        Self(terms)
    }

    /// The tallies of the eight candidates in one of `packs` packs.
    pub fn tallies(&self, gauge: &Gauge, modelled: &Modelled, pack: usize, packs: usize) -> [Tally; WIDTH] {
        let (start, length) = (gauge.period.start as f64, gauge.period.clone().count() as f64);
        let of_term = |term: &Term| {
            let scaled = |value: f64| if term.of_root { value.max(0.0).sqrt() } else { value };
            let (mut sums, quantity) = ([[Pack::ZERO; 6]; BLOCKS], term.quantity as usize);
            for (&(span, value), row) in gauge.observed[quantity].iter().zip(modelled[quantity].chunks(packs))
            {
                let block = &mut sums[((span.mid() - start) / length * BLOCKS as f64) as usize];
                let (o, lanes) = (scaled(value), row[pack].0.map(scaled));
                for (lane, m) in lanes.into_iter().enumerate() {
                    for (sum, part) in block.iter_mut().zip([1.0, m, o, m * m, o * o, m * o]) {
                        sum.0[lane] += part;
                    }
                }
            }
            sums
        };
        let terms = Vec::from_iter(self.0.iter().map(of_term));
        from_fn(|lane| terms.iter().map(|blocks| blocks.map(|sums| sums.map(|sum| sum.0[lane]))).collect())
    }

    /// The weighted mean of the terms. One whose observations do not vary, or are absent, is left out.
    pub fn of(&self, tally: &Tally, left_out: Option<usize>) -> f64 {
        let (mut total, mut weights) = (0.0, 0.0);
        for (term, blocks) in self.0.iter().zip(tally) {
            let kept = (0..BLOCKS).filter(|&block| Some(block) != left_out);
            let sums = from_fn(|part| kept.clone().map(|block| blocks[block][part]).sum());
            if let Some(miss) = term.measure.of(sums) {
                (total, weights) = (total + term.weight * miss, weights + term.weight);
            }
        }
        total / weights
    }
}

impl Measure {
    fn of(self, sums: Sums) -> Option<f64> {
        let [_, m, o, mm, oo, mo] = sums.map(|sum| sum / sums[0]);
        let (modelled, observed, shared) = ((mm - m * m).max(0.0), oo - o * o, mo - m * o);
        let correlation = if modelled > 0.0 { (shared / (modelled * observed).sqrt()).min(1.0) } else { 0.0 };
        (observed > 1e-12 * oo).then(|| match self {
            Self::Kge => (correlation - 1.0).hypot((modelled / observed).sqrt() - 1.0).hypot(m / o - 1.0),
            Self::Nse => (mm - 2.0 * mo + oo) / observed,
            Self::Anomalies => 0.5 * (modelled - 2.0 * shared + observed) / observed,
            Self::Correlation => 1.0 - correlation,
        })
    }
}
