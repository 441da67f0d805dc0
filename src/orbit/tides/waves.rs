//! Tides of the ocean or the air as a sum of waves, with the minor ones inferred from the main ones.

use std::sync::LazyLock;

use super::doodson::{Arguments, Doodson, built_in_table};
use crate::linalg::dense::add_scaled;

/// The astronomical amplitudes H_f, in m.
pub(in crate::orbit) static POTENTIAL: LazyLock<Vec<(Doodson, [f64; 1])>> =
    LazyLock::new(|| built_in_table(include_str!("../data/tidal_potential.txt")));

/// The waves whose response to the potential tells that of their neighbours: Ssa, Mm, Mf, Mtm and Msqm; Q1, O1,
/// P1, K1 and J1; 2N2, N2, M2, S2 and K2. Others owe too much to the weather or to shallow water.
const PIVOTS: [u32; 15] = [
    57_555, 65_455, 75_555, 85_455, 93_555, 135_655, 145_555, 163_555, 165_555, 175_455, 235_755, 245_655,
    255_555, 273_555, 275_555,
];

/// A field that is `cos` · cos θ + `sin` · sin θ, where θ is the phase of its Doodson number with nothing added.
#[derive(Clone, Debug)]
pub struct Wave {
    pub doodson: Doodson,
    /// Both start at degree 0.
    pub cos: Vec<f64>,
    pub sin: Vec<f64>,
}

/// A frequency of the tide, and the share that each of the model's waves has in it.
#[derive(Clone, Debug)]
pub struct TidalLine {
    pub doodson: Doodson,
    /// The place of a wave, and its factor.
    pub shares: Vec<(usize, f64)>,
}

impl TidalLine {
    /// The line of one of the model's own waves.
    pub fn of_wave(waves: &[Wave], place: usize) -> Self {
        Self { doodson: waves[place].doodson, shares: vec![(place, 1.0)] }
    }
}

#[derive(Clone, Debug)]
pub struct TideModel {
    waves: Vec<Wave>,
    lines: Vec<TidalLine>,
}

impl TideModel {
    /// These waves and no others.
    pub fn new(waves: Vec<Wave>) -> Self {
        let lines = (0..waves.len()).map(|place| TidalLine::of_wave(&waves, place)).collect();
        Self { waves, lines }
    }

    /// With the lines that the model's makers give, which include those of the waves themselves.
    pub fn with_lines(waves: Vec<Wave>, lines: Vec<TidalLine>) -> Self {
        Self { waves, lines }
    }

    /// Adds every other line of the potential, taking the ocean's response to be linear in frequency between two
    /// main waves of its species (IERS Conventions 2010, equation 6.16), and constant beyond the outermost.
    pub fn with_minor_waves(waves: Vec<Wave>) -> Self {
        let mut model = Self::new(waves);
        let place_of = |doodson: Doodson| model.waves.iter().position(|wave| wave.doodson == doodson);
        let pivots = POTENTIAL.iter().filter(|(doodson, _)| PIVOTS.map(Doodson::of).contains(doodson));
        let pivots: Vec<_> =
            pivots.filter_map(|&(doodson, [height])| Some((doodson, height, place_of(doodson)?))).collect();
        // S1 is driven by the air, and its lines differ only in how a model's makers count their phase.
        let is_minor = |doodson: Doodson| place_of(doodson).is_none() && doodson.0[..3] != [1, 1, -1];
        let mut minor = Vec::new();
        for &(doodson, [height]) in POTENTIAL.iter().filter(|(doodson, _)| is_minor(*doodson)) {
            let own: Vec<_> = pivots.iter().filter(|pivot| pivot.0.species() == doodson.species()).collect();
            if own.len() < 2 {
                continue;
            }
            let speed = doodson.degrees_per_hour();
            let upper =
                own.partition_point(|pivot| pivot.0.degrees_per_hour() < speed).clamp(1, own.len() - 1);
            let [low, high] = [own[upper - 1], own[upper]];
            let [slow, fast] = [low, high].map(|pivot| pivot.0.degrees_per_hour());
            let share = ((speed - slow) / (fast - slow)).clamp(0.0, 1.0);
            let shares = vec![(low.2, (1.0 - share) * height / low.1), (high.2, share * height / high.1)];
            minor.push(TidalLine { doodson, shares });
        }
        model.lines.extend(minor);
        model
    }

    pub fn waves(&self) -> &[Wave] {
        &self.waves
    }

    pub fn line_count(&self) -> usize {
        self.lines.len()
    }

    /// Degrees 0 and 1 are zero, since they exert no force on a satellite.
    pub fn field(&self, arguments: &Arguments) -> Vec<f64> {
        let mut factors = vec![[0.0; 2]; self.waves.len()];
        for line in &self.lines {
            let (sin, cos) = arguments.phase(line.doodson).sin_cos();
            for &(place, share) in &line.shares {
                factors[place] = [factors[place][0] + share * cos, factors[place][1] + share * sin];
            }
        }
        let mut field = vec![0.0; 4];
        for (wave, [cos, sin]) in self.waves.iter().zip(factors) {
            add_field(&mut field, cos, &wave.cos);
            add_field(&mut field, sin, &wave.sin);
        }
        field[..4].fill(0.0);
        field
    }
}

/// Adds `factor` times `field` to `sum`, which grows to hold all its degrees.
pub fn add_field(sum: &mut Vec<f64>, factor: f64, field: &[f64]) {
    sum.resize(sum.len().max(field.len()), 0.0);
    add_scaled(&mut sum[..field.len()], factor, field);
}
