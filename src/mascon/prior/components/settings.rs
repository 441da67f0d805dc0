//! Everything that is learnt: its first values, and its form in results and checkpoints.

use super::space::{Earth, PartSpread, SURFACES, SurfaceKind, SurfaceSpread};
use super::time::{PARTS, Part, TimeScales};
use crate::earth::earthquakes::Earthquake;
use crate::error::{Error, Result};
use crate::mascon::prior::NamedArray;

/// By part: the first sigmas in cm, or in cm a year, on land, ocean and ice, and of the level of the ocean and of a lake.
const FIRST_SIGMAS: [[f64; 5]; 4] = [
    [0.7, 0.1, 25.0, 0.3, 5.0],
    [5.0, 0.6, 15.0, 1.0, 15.0],
    [4.0, 0.6, 15.0, 0.5, 30.0],
    [2.5, 1.4, 5.0, 0.5, 5.0],
];
const FIRST_LENGTHS_KM: [f64; 3] = [600.0, 1000.0, 150.0];
const FIRST_SCALES: TimeScales = TimeScales { semiannual_share: 0.06, slow_days: 365.0, fast_days: 22.0 };
const FIRST_LASTING_NOISE: f64 = 0.026;
/// Of the step and the two relaxations of an earthquake of magnitude 9, in cm.
const FIRST_EARTHQUAKE_SIGMAS: [f64; 3] = [80.0, 10.0, 40.0];

#[derive(Clone)]
pub struct Settings {
    /// In the order of [`PARTS`].
    pub parts: [PartSpread; 4],
    pub scales: TimeScales,
    /// The noise that does not average out of the trend and the seasons, as a share of a typical epoch's variance.
    pub lasting_noise: f64,
    /// What the sigmas of Level-2 fields are multiplied by: degree by order.
    pub noise_factors: Vec<Vec<f64>>,
    /// What the residuals of the series that was learnt from made of its sigmas, before those factors.
    pub noise_scale: f64,
    /// How many rounds of learning the settings have been through.
    pub rounds: usize,
    /// For each earthquake, of its step and its two relaxations.
    pub earthquake_sigmas: Vec<[f64; 3]>,
}

pub fn first_sigma(part: Part, surface: SurfaceKind) -> f64 {
    FIRST_SIGMAS[part as usize][surface as usize]
}

impl Settings {
    pub fn first(earth: &Earth, earthquakes: &[Earthquake]) -> Self {
        let part = |sigmas: [f64; 5]| PartSpread {
            surfaces: std::array::from_fn(|at| SurfaceSpread {
                sigmas: vec![sigmas[at]; earth.tilings[at].len()],
                length_km: FIRST_LENGTHS_KM[at],
            }),
            levels: (0..earth.water_bodies.len()).map(|body| sigmas[if body == 0 { 3 } else { 4 }]).collect(),
        };
        let of_quake = |quake: &Earthquake| {
            FIRST_EARTHQUAKE_SIGMAS.map(|sigma| sigma * 10.0_f64.powf(quake.magnitude - 9.0))
        };
        Self {
            parts: FIRST_SIGMAS.map(part),
            scales: FIRST_SCALES,
            lasting_noise: FIRST_LASTING_NOISE,
            noise_factors: vec![vec![1.0; earth.max_degree() + 1]; earth.max_degree() + 1],
            noise_scale: 1.0,
            rounds: 0,
            earthquake_sigmas: earthquakes.iter().map(of_quake).collect(),
        }
    }

    pub fn to_arrays(&self, earth: &Earth, earthquakes: &[Earthquake]) -> Vec<NamedArray> {
        let cells = earth.grid.cell_count();
        let spreads = || self.parts.iter().flat_map(|part| part.surfaces.iter().zip(&earth.tilings));
        let mut maps = vec![f64::NAN; PARTS.len() * SURFACES.len() * cells];
        for (map, (spread, tiling)) in maps.chunks_exact_mut(cells).zip(spreads()) {
            tiling.cells.iter().zip(&spread.sigmas).for_each(|(&cell, &sigma)| map[cell] = sigma);
        }
        let (part, surface) = (("prior_part", PARTS.len()), ("prior_surface", SURFACES.len()));
        let (degrees, quake) = (self.noise_factors.len(), ("earthquake", earthquakes.len()));
        let array = |name, dimensions: &[_], units, meaning, values| NamedArray {
            name,
            dimensions: dimensions.to_vec(),
            units,
            meaning,
            values,
        };
        let lengths = spreads().map(|(spread, _)| spread.length_km).collect();
        let levels = self.parts.iter().flat_map(|part| part.levels.clone()).collect();
        vec![
            array(
                "prior_sigma",
                &[part, surface, ("mascon", cells)],
                "cm",
                "sigma of each part on each surface; the trend's is for a year",
                maps,
            ),
            array("prior_length", &[part, surface], "km", "correlation length", lengths),
            array(
                "prior_level_sigma",
                &[part, ("water_body", earth.water_bodies.len())],
                "cm",
                "sigma of the level of the ocean, the Caspian Sea and each large lake",
                levels,
            ),
            array(
                "prior_semiannual_share",
                &[],
                "1",
                "variance of the semi-annual terms over that of the annual ones",
                vec![self.scales.semiannual_share],
            ),
            array("prior_slow_days", &[], "days", "time scale of the slow part", vec![self.scales.slow_days]),
            array("prior_fast_days", &[], "days", "time scale of the fast part", vec![self.scales.fast_days]),
            array(
                "lasting_noise",
                &[],
                "1",
                "lasting noise over an epoch's variance",
                vec![self.lasting_noise],
            ),
            array("learning_rounds", &[], "1", "rounds of learning", vec![self.rounds as f64]),
            array(
                "noise_scale",
                &[],
                "1",
                "median factor on the sigmas, from the residuals",
                vec![self.noise_scale],
            ),
            array(
                "earthquake_lat",
                &[quake],
                "degrees_north",
                "middle of the rupture",
                earthquakes.iter().map(|quake| quake.lat_deg).collect(),
            ),
            array(
                "earthquake_lon",
                &[quake],
                "degrees_east",
                "middle of the rupture",
                earthquakes.iter().map(|quake| quake.lon_deg).collect(),
            ),
            array(
                "noise_factor",
                &[("noise_degree", degrees), ("noise_order", degrees)],
                "1",
                "learnt factor on the sigmas of Level-2 fields",
                self.noise_factors.concat(),
            ),
            array(
                "earthquake_time",
                &[quake],
                crate::earth::time::TIME_UNITS,
                "day of the earthquake",
                earthquakes.iter().map(|quake| quake.date.days()).collect(),
            ),
            array(
                "earthquake_sigma",
                &[quake, ("earthquake_term", 3)],
                "cm",
                "sigma of each term of the earthquake",
                self.earthquake_sigmas.concat(),
            ),
        ]
    }

    /// The inverse of [`Self::to_arrays`]. An earthquake that the arrays do not know gets its first sigmas.
    pub fn from_arrays(
        earth: &Earth,
        earthquakes: &[Earthquake],
        read: impl Fn(&str) -> Result<Vec<f64>>,
    ) -> Result<Self> {
        let mut settings = Self::first(earth, earthquakes);
        let sized = |name: &str, count: usize| match read(name)? {
            values if values.len() == count => Ok(values),
            values => {
                Err(Error::input(format!("{name} has {} values, but this run needs {count}", values.len())))
            }
        };
        let checked = |name: &str, value: f64| match value {
            0.0..1e9 => Ok(value),
            _ => Err(Error::input(format!(
                "{name} holds {value}, which is missing, negative or far too large"
            ))),
        };
        let all = |name: &str, count: usize| -> Result<Vec<f64>> {
            sized(name, count)?.into_iter().map(|value| checked(name, value)).collect()
        };
        let (cells, maps, bodies) =
            (earth.grid.cell_count(), PARTS.len() * SURFACES.len(), earth.water_bodies.len());
        let (sigmas, lengths) = (sized("prior_sigma", maps * cells)?, all("prior_length", maps)?);
        let spreads = settings.parts.iter_mut().flat_map(|part| part.surfaces.iter_mut().zip(&earth.tilings));
        for (((spread, tiling), map), length_km) in spreads.zip(sigmas.chunks_exact(cells)).zip(lengths) {
            let sigmas = tiling.cells.iter().map(|&cell| checked("prior_sigma", map[cell]));
            *spread = SurfaceSpread { sigmas: sigmas.collect::<Result<_>>()?, length_km };
        }
        let levels = all("prior_level_sigma", PARTS.len() * bodies)?;
        settings
            .parts
            .iter_mut()
            .zip(levels.chunks_exact(bodies))
            .for_each(|(part, levels)| part.levels = levels.to_vec());
        let one = |name: &str| all(name, 1).map(|values| values[0]);
        settings.scales = TimeScales {
            semiannual_share: one("prior_semiannual_share")?,
            slow_days: one("prior_slow_days")?,
            fast_days: one("prior_fast_days")?,
        };
        settings.lasting_noise = one("lasting_noise")?;
        (settings.noise_scale, settings.rounds) = (one("noise_scale")?, one("learning_rounds")? as usize);
        let degrees = settings.noise_factors.len();
        settings.noise_factors =
            all("noise_factor", degrees * degrees)?.chunks_exact(degrees).map(<[f64]>::to_vec).collect();
        let times = read("earthquake_time")?;
        let (lat, lon) = (sized("earthquake_lat", times.len())?, sized("earthquake_lon", times.len())?);
        let known = all("earthquake_sigma", 3 * times.len())?;
        for (sigmas, quake) in settings.earthquake_sigmas.iter_mut().zip(earthquakes) {
            let is_same = |&at: &usize| {
                (times[at], lat[at], lon[at]) == (quake.date.days(), quake.lat_deg, quake.lon_deg)
            };
            if let Some(at) = (0..times.len()).find(is_same) {
                *sigmas = known.as_chunks().0[at];
            }
        }
        Ok(settings)
    }
}
