//! The filter that the storage has been through: what its file says, or the settings in place of that.

use std::path::{Path, PathBuf};

use tracing::warn;

use crate::earth::harmonics::{Harmonic, Legendre, count, legendre_index};
use crate::earth::love::stokes_per_cm;
use crate::error::Result;
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::descriptions;
use crate::formats::{ddk, provenance};
use crate::gravity::field::Field;
use crate::gravity::filter::{Filter, gaussian_weights};
use crate::linalg::dense::dot;
use crate::run::Inputs;
use crate::separate::config::{MAX_FILTER_DEGREE, ResolutionSettings};

/// Every usual filter has fallen to under 1 % by this degree.
const UNSTATED_DEGREE: usize = 120;
/// The radius for a filter that a file names, but does not describe. It is the commonest one.
const UNSTATED_RADIUS_KM: f64 = 300.0;
/// A little wider than the 3° caps of JPL's mascons, whose prior smooths them further.
const MASCON_RADIUS_KM: f64 = 200.0;

/// For DDK1 to DDK8, the strength in the name of its matrix, and the h and p with which 1 / (1 + (n / h)^p)
/// follows that matrix's gain at degree n to within 0.05 at latitude 50°.
const DDK: [(&str, f64, f64); 8] = [
    ("1D14", 16.5, 3.9),
    ("1D13", 25.8, 4.8),
    ("1D12", 36.8, 6.0),
    ("5D11", 40.3, 6.4),
    ("1D11", 48.7, 7.3),
    ("5D10", 52.4, 7.7),
    ("1D10", 61.3, 8.8),
    ("5D9", 65.2, 9.3),
];

/// A cut at some degree, then a DDK matrix if there is one, and then a gain for each degree.
pub struct Smoothing {
    gains: Vec<f64>,
    matrix: Option<Filter>,
    steps: Vec<String>,
}

impl Smoothing {
    pub fn cut_at(max_degree: usize) -> Self {
        let max_degree = max_degree.clamp(2, MAX_FILTER_DEGREE);
        Self { gains: vec![1.0; max_degree + 1], matrix: None, steps: vec![format!("degree {max_degree}")] }
    }

    /// A radius of zero changes nothing.
    pub fn then_gaussian(mut self, radius_km: f64) -> Self {
        if radius_km >= 1.0 {
            let weights = gaussian_weights(radius_km, self.max_degree());
            self.gains.iter_mut().zip(weights).for_each(|(gain, weight)| *gain *= weight);
            self.steps.push(format!("Gaussian of {radius_km} km"));
        }
        self
    }

    fn then_matrix(mut self, path: &Path) -> Result<Self> {
        self.matrix = Some(ddk::read(path)?);
        self.steps.push(format!("DDK filter {}", provenance::file_name(path)));
        Ok(self)
    }

    /// `number` counts from 0.
    fn then_isotropic_ddk(mut self, number: usize) -> Self {
        let (_, half, power) = DDK[number];
        for (degree, gain) in self.gains.iter_mut().enumerate() {
            *gain /= 1.0 + (degree as f64 / half).powf(power);
        }
        self.steps.push(format!("an isotropic likeness of DDK{}", number + 1));
        self
    }

    pub fn max_degree(&self) -> usize {
        self.gains.len() - 1
    }

    pub fn name(&self) -> String {
        self.steps.join(", then ")
    }

    /// Takes the coefficients of a water height to any degree, and gives them to the filter's own.
    pub fn apply(&self, water: &[f64]) -> Vec<f64> {
        let mut water = water.to_vec();
        water.resize(count(self.max_degree()), 0.0);
        if let Some(matrix) = &self.matrix {
            // The matrix mixes degrees, and is made for Stokes coefficients.
            let mut field = Field::zeros(0, self.max_degree(), None);
            field.coefficients =
                water.iter().enumerate().map(|(at, height)| height * stokes_per_cm(at.isqrt())).collect();
            matrix.apply(&mut field);
            field.resize(self.max_degree());
            water = field.water_cm().collect();
        }
        water.iter_mut().enumerate().for_each(|(at, height)| *height *= self.gains[at.isqrt()]);
        water
    }

    /// The share of each degree of a point mass at this latitude that the filter leaves there.
    pub fn gains_at(&self, lat_deg: f64) -> Vec<f64> {
        let functions = Legendre::new(self.max_degree()).values(lat_deg);
        let at_point =
            |Harmonic { degree, order, cos_sin }| cos_sin.pick(functions[legendre_index(degree, order)], 0.0);
        let point: Vec<f64> = (0..count(self.max_degree())).map(Harmonic::at).map(at_point).collect();
        let smoothed = self.apply(&point);
        let gain = |n: usize| dot(&point[n * n..count(n)], &smoothed[n * n..count(n)]) / (2 * n + 1) as f64;
        (0..=self.max_degree()).map(gain).collect()
    }

    /// `None` if neither the file nor the settings tell of any loss of resolution.
    pub fn of_grid(
        path: &Path,
        variable: &str,
        settings: &ResolutionSettings,
        inputs: &mut Inputs,
    ) -> Result<Option<Self>> {
        let attributes = descriptions(path, variable)?;
        let degree = settings.max_degree.or_else(|| stated_degree(&attributes));
        let mut smoothing = Self::cut_at(degree.unwrap_or(UNSTATED_DEGREE));
        if let Some(ddk) = &settings.ddk {
            let name = ddk.to_string_lossy();
            smoothing = match ddk_number(&name).filter(|_| name.len() == 4 && !inputs.resolve(ddk).exists()) {
                Some(number) => smoothing.then_isotropic_ddk(number),
                None => smoothing.then_matrix(&inputs.file("resolution.ddk", ddk)?)?,
            };
        }
        if settings.ddk.is_some() || settings.gaussian_km.is_some() {
            return Ok(Some(smoothing.then_gaussian(settings.gaussian_km.unwrap_or(0.0))));
        }
        let tells_of_mascons = |(name, text): &(String, String)| {
            ["title", "summary", "source", "long_name"].contains(&name.as_str())
                && text.to_lowercase().contains("mascon")
        };
        match provenance::of_grid(path, variable)?.processing.filter {
            Some(filter) => {
                let add = |smoothing: Self, step| smoothing.then_stated(step, path, &attributes);
                filter.split(", then ").try_fold(smoothing, add).map(Some)
            }
            None if attributes.iter().any(tells_of_mascons) => {
                Ok(Some(smoothing.then_guessed(MASCON_RADIUS_KM, path, "the resolution of its mascons")))
            }
            None if degree.is_some() => Ok(Some(smoothing)),
            None => {
                let remedy = "resolution.gaussian_km or resolution.ddk gives its filter";
                assumed(
                    path,
                    format_args!("it is as sharp as the stores, since no attribute says; {remedy}"),
                );
                Ok(None)
            }
        }
    }

    /// Adds one filter as a file's record of its processing names it.
    fn then_stated(self, step: &str, path: &Path, attributes: &[(String, String)]) -> Result<Self> {
        let radius =
            step.strip_prefix("Gaussian of ").and_then(|rest| rest.strip_suffix(" km")?.parse().ok());
        if let Some(radius_km) = radius.filter(|radius: &f64| radius.is_finite()) {
            return Ok(self.then_gaussian(radius_km));
        }
        if let Some(matrix) = listed_matrix(step, path, attributes).filter(|_| self.matrix.is_none()) {
            return self.then_matrix(&matrix);
        }
        let Some(number) = ddk_number(step) else {
            return Ok(self.then_guessed(UNSTATED_RADIUS_KM, path, &format!("its filter ({step})")));
        };
        assumed(path, format_args!("{step} acts alike in all directions; resolution.ddk gives its matrix"));
        Ok(self.then_isotropic_ddk(number))
    }

    fn then_guessed(self, radius_km: f64, path: &Path, what: &str) -> Self {
        warn!(
            "{}: {what} is taken for a Gaussian of {radius_km} km, and any difference counts as water; \
             resolution.gaussian_km or resolution.ddk gives the true filter",
            path.display()
        );
        self.then_gaussian(radius_km)
    }
}

/// Our grids of smoothed fields have their degree in their config.
fn stated_degree(attributes: &[(String, String)]) -> Option<usize> {
    attributes.iter().find_map(|(name, text)| match name.as_str() {
        "max_degree" => text.parse().ok(),
        "config" | "source_config" => {
            text.lines().find_map(|line| line.strip_prefix("max_degree = ")?.parse().ok())
        }
        _ => None,
    })
}

/// Which of [`DDK`] a name such as `DDK3`, `VDK3` or `Wbd_2-120.a_1d12p_4` stands for.
fn ddk_number(name: &str) -> Option<usize> {
    let name = name.to_uppercase();
    (0..DDK.len()).find(|&at| name.contains(&format!("DK{}", at + 1)) || name.contains(DDK[at].0))
}

/// The matrix with which `convert` made the grid at `path`, if it is still where that grid says, or beside it.
fn listed_matrix(step: &str, path: &Path, attributes: &[(String, String)]) -> Option<PathBuf> {
    let (name, folder) = (step.strip_prefix("DDK filter ")?, path.parent()?);
    let listing = attributes.iter().filter(|(key, _)| key == "inputs").flat_map(|(_, text)| text.lines());
    let listed = listing.filter_map(|line| Some(Path::new(line.split_once("  ")?.1)));
    let places = listed.filter(|file| file.ends_with(name)).chain([Path::new(name)]);
    places.map(|file| folder.join(file)).find(|file| file.is_file())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::CosSin::Cos;
    use crate::earth::harmonics::index;
    use crate::gravity::filter::OrderBlock;

    #[test]
    fn a_matrix_mixes_stokes_coefficients_and_not_water_heights() {
        let blocks =
            vec![OrderBlock { order: 0, cos_sin: Cos, first_degree: 2, weights: vec![0.5, 1.0, 0.0, 1.0] }];
        let smoothing =
            Smoothing { matrix: Some(Filter::ByOrder { max_degree: 3, blocks }), ..Smoothing::cut_at(4) };
        let mut water = vec![0.0; count(5)];
        (water[index(2, 0, Cos)], water[index(4, 0, Cos)]) = (1.0, 1.0);
        let found = smoothing.apply(&water);
        let expected = [0.5, stokes_per_cm(2) / stokes_per_cm(3), 0.0];
        assert!((2..=4).all(|degree| (found[index(degree, 0, Cos)] - expected[degree - 2]).abs() < 1e-12));
    }

    #[test]
    fn filters_are_known_by_their_names_and_follow_each_other() {
        let add = |smoothing: Smoothing, step| smoothing.then_stated(step, Path::new("a.nc"), &[]).unwrap();
        let both = ["DDK filter Wbd_2-120.a_1d13p_4", "Gaussian of 250.5 km"]
            .into_iter()
            .fold(Smoothing::cut_at(60), add);
        assert_eq!(both.name(), "degree 60, then an isotropic likeness of DDK2, then Gaussian of 250.5 km");
        assert!((both.gains_at(33.0)[26] / gaussian_weights(250.5, 60)[26] - 0.49).abs() < 0.01);
        assert_eq!(["VDK5", "ddk8", "destriping"].map(ddk_number), [Some(4), Some(7), None]);
    }
}
