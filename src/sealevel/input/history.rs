//! A load epoch by epoch, and the sea level that follows from it.

use super::load::GriddedLoad;
use super::melt::{FingerprintSettings, MM_PER_CM, MasconLoad, MeltSource};
use crate::earth::coastline::land_fraction;
use crate::earth::grid::Grid;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::cf_grid::is_netcdf;
use crate::formats::mascon_result::is_mascon_result;
use crate::sealevel::fingerprint::equation::{Equation, Fingerprint};

/// The epochs that are solved for together, which is what makes the transforms fast.
const BATCH: usize = 32;
const TOLERANCE_MM: f64 = 1e-4;

enum Load {
    Mascons(Box<MasconLoad>),
    /// With its factor to mm.
    Grid(Box<GriddedLoad>, f64),
}

pub struct LoadHistory {
    pub equation: Equation,
    pub spans: Vec<Span>,
    /// Whether each epoch has data. The others are filled in by a prior.
    pub observed: Vec<bool>,
    load: Load,
    land: Vec<f64>,
    /// The place of each epoch in the file.
    steps: Vec<usize>,
}

impl LoadHistory {
    pub fn open(source: &MeltSource, settings: FingerprintSettings) -> Result<Self> {
        let timeless = || {
            Error::input(format!(
                "{} has no epochs: --monthly takes a mascon result or a grid with time",
                source.name()
            ))
        };
        let MeltSource::File { path, part } = source else { return Err(timeless()) };
        let grid = Grid::global(settings.resolution_deg);
        let (load, spans, observed) = if is_mascon_result(path) {
            let load = MasconLoad::open(path, part.as_deref())?;
            let (spans, observed) = (load.mascons.spans.clone(), load.mascons.observed.clone());
            (Load::Mascons(load.into()), spans, observed)
        } else if is_netcdf(path) {
            let load = GriddedLoad::open(path, part.as_deref(), &grid)?;
            let (spans, to_mm) = (load.maps.spans.clone(), load.maps.to_mm()?);
            let observed =
                load.maps.observed(&Vec::from_iter(0..spans.len())).unwrap_or(vec![true; spans.len()]);
            (Load::Grid(load.into(), to_mm), spans, observed)
        } else {
            return Err(timeless());
        };
        let steps: Vec<usize> =
            (0..spans.len()).filter(|&step| settings.period.contains(spans[step].mid())).collect();
        if steps.is_empty() {
            return Err(if spans.is_empty() {
                timeless()
            } else {
                Error::in_file(path, "has no epoch between --start and --end")
            });
        }
        let (spans, observed) = steps.iter().map(|&step| (spans[step], observed[step])).unzip();
        let land = land_fraction(&grid);
        Ok(Self {
            equation: Equation::with_builtin_ocean(grid, settings.polar_motion),
            spans,
            observed,
            load,
            land,
            steps,
        })
    }

    /// The water that each cell has lost, in mm. A map without any value gives `None`.
    fn melt(&self, step: usize) -> Result<Option<Vec<f64>>> {
        Ok(match &self.load {
            Load::Mascons(load) => {
                let lost: Vec<f64> =
                    load.mascons.epoch_with_shore(step)?.iter().map(|cm| -MM_PER_CM * cm).collect();
                Some(load.melt(&lost, &self.equation.grid, &self.land))
            }
            Load::Grid(load, to_mm) => {
                let map = load.maps.read(step)?;
                map.iter().any(|value| value.is_finite()).then(|| load.melt(&map, *to_mm))
            }
        })
    }

    /// Relative sea level in mm, epoch by epoch. It is NaN at an epoch without a load.
    pub fn sea_levels(&self) -> impl Iterator<Item = Result<Fingerprint>> {
        let solve = |steps: &[usize]| -> Result<Vec<Fingerprint>> {
            let melts = steps.iter().map(|&step| self.melt(step)).collect::<Result<Vec<_>>>()?;
            let known: Vec<&[f64]> = melts.iter().flatten().map(Vec::as_slice).collect();
            let mut solved = self.equation.sea_levels(&known, TOLERANCE_MM).into_iter();
            let sea = |melt: &Option<_>| {
                melt.as_ref().and_then(|_| solved.next()).unwrap_or_else(|| self.equation.level(f64::NAN))
            };
            Ok(melts.iter().map(sea).collect())
        };
        self.steps.chunks(BATCH).map(solve).flat_map(|batch| match batch {
            Ok(seas) => seas.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        })
    }
}
