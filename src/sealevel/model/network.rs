//! The gauges that enter an estimate, with everything that is known at each of them.

use std::ops::Range;

use faer::Mat;

use super::known::Known;
use crate::earth::grid::arc_km;

/// The paper's latitude regions, north to south, by their southern edges in degrees.
const REGION_EDGES_DEG: [f64; 4] = [60.0, 40.0, 20.0, 0.0];
pub const REGION_COUNT: usize = REGION_EDGES_DEG.len() + 1;

/// The rise of the land that GNSS measures at a gauge.
#[derive(Clone, Debug)]
pub struct Uplift {
    /// Upward, in mm/yr.
    pub rate: f64,
    pub sigma: f64,
    /// The years that the rate stands for.
    pub steps: Range<usize>,
    /// The elastic rise of the land here per unit of global mean, by source.
    pub elastic: Vec<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct Gauge {
    pub id: i32,
    pub name: String,
    pub lat: f64,
    pub lon: f64,
    /// Annual means in mm on the gauge's own datum, one a step; NaN where there is none.
    pub heights: Vec<f64>,
    /// The steps from which the record is on a new, unknown datum.
    pub datum_jumps: Vec<usize>,
    /// The land here moves so fast that the network's spread of local rates does not apply.
    pub unstable: bool,
    /// Sea level here per unit of global mean, by source.
    pub fingerprints: Vec<f64>,
    /// mm/yr, by pattern of the melt that the sources leave out or misplace.
    pub other_melt: Vec<f64>,
    /// mm/yr, by rebound model.
    pub gia_rates: Vec<f64>,
    /// mm, by ocean model and then by step.
    pub ocean_heights: Vec<Vec<f64>>,
    /// The number of models that lack this gauge, and are filled in here.
    pub filled_models: usize,
    pub uplift: Option<Uplift>,
}

impl Gauge {
    /// From 1, north of 60°N, to 5, the southern hemisphere.
    pub fn region(&self) -> usize {
        1 + REGION_EDGES_DEG.iter().filter(|&&edge| self.lat < edge).count()
    }

    pub fn distance_km(&self, other: &Gauge) -> f64 {
        arc_km((self.lat, self.lon), (other.lat, other.lon))
    }

    pub fn observed_steps(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.heights.len()).filter(|&step| !self.heights[step].is_nan())
    }

    /// The observed steps, in runs that share a datum.
    pub fn datum_segments(&self) -> Vec<Vec<usize>> {
        let jumps_up_to = |step: usize| self.datum_jumps.iter().filter(|&&jump| jump <= step).count();
        let steps: Vec<usize> = self.observed_steps().collect();
        steps.chunk_by(|&a, &b| jumps_up_to(a) == jumps_up_to(b)).map(<[usize]>::to_vec).collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Network {
    pub first_year: i32,
    /// One step is one year.
    pub steps: usize,
    pub source_count: usize,
    /// The source that raises the sea alike everywhere, if there is one.
    pub uniform_source: Option<usize>,
    /// At least 1: a run without rebound or ocean models has one that is zero.
    pub gia_count: usize,
    pub ocean_count: usize,
    pub gauges: Vec<Gauge>,
    pub known: Known,
}

impl Network {
    pub fn year(&self, step: usize) -> i32 {
        self.first_year + step as i32
    }

    pub fn years(&self) -> Vec<i32> {
        (0..self.steps).map(|step| self.year(step)).collect()
    }

    /// The network of the gauges for which `keep(index, gauge)` holds.
    pub fn subset(&self, keep: impl Fn(usize, &Gauge) -> bool) -> Self {
        let kept = self.gauges.iter().enumerate().filter(|(index, gauge)| keep(*index, gauge));
        Self { gauges: kept.map(|(_, gauge)| gauge.clone()).collect(), known: self.known.clone(), ..*self }
    }

    /// Gauges by sources, and then by the patterns of other melt if those count.
    pub fn patterns(&self, with_other_melt: bool) -> Mat<f64> {
        let others =
            self.gauges.first().filter(|_| with_other_melt).map_or(0, |gauge| gauge.other_melt.len());
        Mat::from_fn(self.gauges.len(), self.source_count + others, |i, pattern| {
            match pattern.checked_sub(self.source_count) {
                None => self.gauges[i].fingerprints[pattern],
                Some(other) => self.gauges[i].other_melt[other],
            }
        })
    }

    /// exp(−d / length) between every two gauges.
    pub fn exponential_correlation(&self, length_km: f64) -> Mat<f64> {
        let count = self.gauges.len();
        let mut correlation = Mat::identity(count, count);
        for j in 0..count {
            for i in j + 1..count {
                correlation[(i, j)] = (-self.gauges[i].distance_km(&self.gauges[j]) / length_km).exp();
                correlation[(j, i)] = correlation[(i, j)];
            }
        }
        correlation
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub gauge: usize,
    pub step: usize,
}

/// One year's share of the observations.
#[derive(Clone, Debug)]
pub struct YearOfData {
    pub all: Range<usize>,
    /// So many come first and continue a datum. Each of the rest only fixes a new one.
    pub continuing: usize,
}

/// Every annual mean of a network, year after year. A "series" is a matrix with one column for each
/// of them, and one row for each right-hand side.
#[derive(Clone, Debug)]
pub struct Observations {
    pub list: Vec<Observation>,
    pub years: Vec<YearOfData>,
}

impl Observations {
    pub fn of(network: &Network) -> Self {
        let mut continuing = vec![Vec::new(); network.steps];
        let mut starting = vec![Vec::new(); network.steps];
        for (gauge, record) in network.gauges.iter().enumerate() {
            for segment in record.datum_segments() {
                starting[segment[0]].push(Observation { gauge, step: segment[0] });
                for &step in &segment[1..] {
                    continuing[step].push(Observation { gauge, step });
                }
            }
        }
        let (mut list, mut years) = (Vec::new(), Vec::new());
        for (continuing, starting) in continuing.iter().zip(&starting) {
            let first = list.len();
            list.extend(continuing.iter().chain(starting));
            years.push(YearOfData { all: first..list.len(), continuing: continuing.len() });
        }
        Self { list, years }
    }

    pub fn in_year(&self, step: usize) -> &[Observation] {
        &self.list[self.years[step].all.clone()]
    }
}
