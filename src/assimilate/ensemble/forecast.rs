//! Runs one cell's members through some days of perturbed weather.

use std::sync::Arc;

use super::noise::{FieldPoint, Key, LARGEST_NORMAL, QUANTILES};
use super::slow_noise::SlowNoise;
use crate::assimilate::config::Perturbations;
use crate::assimilate::w3::{self, Constants, Day, Fit, Forcing, Parameters, Work, row};
use crate::linalg::lanes::{Kernel, Lanes, Pack, WIDTH, dispatch};

/// The row of the storage that the model lacks, which follows the model's own rows.
pub const UNMODELLED: usize = row::COUNT;
pub const ROWS: usize = row::COUNT + 1;

/// What the forecast knows of a cell.
#[derive(Clone)]
pub struct Column {
    pub constants: Constants,
    /// Latitude and longitude.
    pub place: (f64, f64),
    /// Present if errors of rain are correlated between cells.
    pub rain: Option<FieldPoint>,
    /// Present if the model is calibrated. `constants` are then those of the best set.
    pub fit: Option<Arc<Fit>>,
}

impl Column {
    /// The calibrated sets are dealt to the members in turn.
    pub fn parameters(&self, member: usize) -> Parameters {
        let own = self.constants.parameters();
        self.fit.as_ref().map_or_else(|| own.clone(), |fit| fit.applied_to(own, member))
    }

    /// The states of the cold start, as rows of `packs` packs.
    pub fn cold_start(&self, packs: usize) -> Vec<Pack> {
        self.constants.cold_start().iter().flat_map(|&value| vec![Pack::splat(value); packs]).collect()
    }
}

/// The errors put on the weather.
#[derive(Clone, Copy)]
pub struct WeatherErrors {
    pub key: Key,
    pub sizes: Perturbations,
}

/// What each member has of its own, beside its daily weather.
#[derive(Clone, Copy)]
pub struct OwnModels<'a> {
    pub constants: &'a [Constants<Pack>],
    /// The logarithm of a constant factor on the precipitation.
    pub biases: &'a [Pack],
    /// The same for a factor that changes with the seasons, in units of `seasonal_sigma`.
    pub seasons: &'a SlowNoise,
    pub seasonal_sigma: f64,
}

impl OwnModels<'_> {
    /// Multiplies each member's precipitation by its log-normal factors, whose mean is 1.
    #[inline(always)]
    fn scale_precipitation<L: Lanes>(&self, day: i64, work: &mut [Work]) {
        let (season, sigma) = (self.seasons.on(day), self.seasonal_sigma);
        for (pack, Work { forcing, .. }) in work.iter_mut().enumerate() {
            let logarithm = season.of::<L>(pack).mul_add(L::splat(sigma), L::load(&self.biases[pack]));
            let factor = (logarithm - 0.5 * sigma * sigma).exp();
            forcing.precipitation = (L::load(&forcing.precipitation) * factor).pack();
        }
    }
}

/// The rows of consecutive days.
#[derive(Default)]
pub struct Trajectory {
    /// By day, row and pack.
    pub values: Vec<Pack>,
    pub packs: usize,
}

impl Trajectory {
    pub fn resize(&mut self, days: usize, packs: usize) {
        self.packs = packs;
        self.values.resize(days * ROWS * packs, Pack::ZERO);
    }

    pub fn days(&self) -> usize {
        self.values.len() / (ROWS * self.packs)
    }

    pub fn day(&self, day: usize) -> &[Pack] {
        &self.values[day * ROWS * self.packs..][..ROWS * self.packs]
    }

    pub fn row(&self, day: usize, row: usize) -> &[Pack] {
        &self.values[(day * ROWS + row) * self.packs..][..self.packs]
    }

    pub fn row_mut(&mut self, day: usize, row: usize) -> &mut [Pack] {
        &mut self.values[(day * ROWS + row) * self.packs..][..self.packs]
    }

    pub fn last_states(&self) -> &[Pack] {
        &self.day(self.days() - 1)[..row::STATES * self.packs]
    }
}

pub struct Forecast<'a> {
    pub column: &'a Column,
    /// `None` runs the weather as it is.
    pub errors: Option<WeatherErrors>,
    /// Days since 2002-01-01.
    pub first_day: i64,
    pub weather: &'a [Day],
    /// The place of these members in the whole ensemble.
    pub first_pack: usize,
    /// The rows of the states before the first day.
    pub states: &'a [Pack],
}

impl Forecast<'_> {
    pub fn run_into(self, trajectory: &mut Trajectory) {
        self.run_with(None, trajectory);
    }

    pub fn run_with(self, models: Option<OwnModels>, trajectory: &mut Trajectory) {
        trajectory.resize(self.weather.len(), self.states.len() / row::STATES);
        if trajectory.packs > 0 {
            dispatch(Days(self, models, trajectory));
        }
    }

    /// Rain is scaled by a uniform number around 1; radiation and temperature get normal errors.
    #[inline(always)]
    fn perturb<L: Lanes>(&self, errors: &WeatherErrors, day: usize, field: &mut [Pack], work: &mut [Work]) {
        let (weather, sizes, table) = (&self.weather[day], &errors.sizes, &*QUANTILES);
        let date = self.first_day + day as i64;
        let key = errors.key.at_place(self.column.place).at(date);
        for (pack, Work { forcing, .. }) in work.iter_mut().enumerate() {
            for lane in 0..WIDTH {
                let draw = key.at(((self.first_pack + pack) * WIDTH + lane) as i64);
                [forcing.shortwave.0[lane], forcing.warming.0[lane]] = draw.normals(table);
                forcing.precipitation.0[lane] = draw.uniform();
            }
        }
        if let Some(point) = self.column.rain.as_ref().filter(|_| weather.precipitation > 0.0) {
            // No latitude gives this index, so the field's draws are independent of every cell's own.
            point.draw::<L>(errors.key.at(i64::MIN).at(date), self.first_pack, field);
            for (Work { forcing, .. }, normal) in work.iter_mut().zip(field) {
                // The normal distribution function, to 2e-4 (Page 1977).
                let z = L::load(normal);
                forcing.precipitation = ((z * (z * z * -0.070_565_992 - 1.5976)).exp() + 1.0).recip().pack();
            }
        }
        for Work { forcing, .. } in work {
            let factor = (L::load(&forcing.precipitation) * 2.0 - 1.0) * sizes.precipitation + 1.0;
            forcing.precipitation = (factor * weather.precipitation).pack();
            forcing.shortwave = (L::load(&forcing.shortwave) * sizes.shortwave + weather.shortwave).pack();
            forcing.warming = (L::load(&forcing.warming) * sizes.temperature).pack();
        }
    }
}

struct Days<'a>(Forecast<'a>, Option<OwnModels<'a>>, &'a mut Trajectory);

impl Kernel for Days<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        let Self(forecast, models, trajectory) = self;
        let packs = trajectory.packs;
        let mut work = vec![Work::default(); packs];
        let mut field = vec![Pack::ZERO; if forecast.column.rain.is_some() { packs } else { 0 }];
        let reach = forecast.errors.map_or(0.0, |errors| LARGEST_NORMAL * errors.sizes.temperature);
        let mut before = forecast.states;
        for (day, after) in trajectory.values.chunks_exact_mut(ROWS * packs).enumerate() {
            let weather = &forecast.weather[day];
            match &forecast.errors {
                Some(errors) => forecast.perturb::<L>(errors, day, &mut field, &mut work),
                None => {
                    let [precipitation, shortwave] =
                        [weather.precipitation, weather.shortwave].map(Pack::splat);
                    let forcing = Forcing { precipitation, shortwave, warming: Pack::ZERO };
                    work.iter_mut().for_each(|work| work.forcing = forcing);
                }
            }
            if let Some(models) = &models {
                if weather.precipitation > 0.0 {
                    models.scale_precipitation::<L>(forecast.first_day + day as i64, &mut work);
                }
                w3::step::<L, Pack>(models.constants, weather, reach, &mut work, before, after);
            } else {
                let constants = std::slice::from_ref(&forecast.column.constants);
                w3::step::<L, f64>(constants, weather, reach, &mut work, before, after);
            }
            after[UNMODELLED * packs..].fill(Pack::ZERO);
            before = after;
        }
    }
}
