//! Where the melt water comes from: a built-in region, an outline, or the trend of a mascon result or a grid.

use std::path::{Path, PathBuf};

use super::load::GriddedLoad;
use crate::earth::coastline::{Land, land_fraction};
use crate::earth::grid::Grid;
use crate::earth::outline::Outline;
use crate::earth::regions::BuiltinRegion;
use crate::earth::seasonal::{SeasonalModel, Terms};
use crate::earth::shore::CellShares;
use crate::earth::surface::{Arcs, Surface};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::cf_grid::is_netcdf;
use crate::formats::cf_grid::units::rate_to_mm_per_year;
use crate::formats::mascon_result::{MasconResult, Weights, is_mascon_result};
use crate::formats::outlines;
use crate::formats::text::{parse_number, quoted};
use crate::linalg::dense::{add_scaled, dot};
use crate::sealevel::fingerprint::equation::PolarMotion;
use crate::sealevel::fingerprint::patterns::{Fingerprints, Melt};
use crate::sealevel::fingerprint::{glaciers, ice_regions};

const UNIFORM: &str = "uniform";
const GLACIERS: &str = "glaciers";
pub(super) const MM_PER_CM: f64 = 10.0;
/// A fingerprint is divided by the net loss. Below the first share of the gross change that magnifies the
/// pattern's errors tenfold, and below the second it is meaningless.
const DOUBTFUL_NET_SHARE: f64 = 0.1;
const LEAST_NET_SHARE: f64 = 1e-4;

#[derive(Clone, Debug, PartialEq)]
pub enum MeltSource {
    /// The same rise everywhere, which stands for thermal expansion and whatever is not modelled.
    Uniform,
    /// Even thinning over a built-in region. `glaciers` is its regions, each by its measured loss.
    Builtin(String),
    /// An outline file, a mascon result or a grid, or one feature, region or variable of it.
    File { path: PathBuf, part: Option<String> },
    /// Other sources that melt together, each with its share of the loss.
    Parts { name: String, parts: Vec<(f64, MeltSource)> },
}

#[derive(Clone, Copy)]
pub struct FingerprintSettings {
    pub resolution_deg: f64,
    pub polar_motion: PolarMotion,
    /// The epochs of a mascon result or a grid that are taken.
    pub period: Span,
}

impl FingerprintSettings {
    /// Reads the sources' files, and solves for their fingerprints.
    pub fn compute(self, sources: &[MeltSource]) -> Result<Fingerprints> {
        let grid = Grid::global(self.resolution_deg);
        let land = land_fraction(&grid);
        let melts = sources.iter().map(|source| Ok((source.name(), source.melt(&grid, &land, self.period)?)));
        let melts = melts.collect::<Result<_>>()?;
        Ok(Fingerprints::new(grid, land, melts, self.polar_motion))
    }
}

/// Every built-in source.
pub fn builtin_names() -> Vec<&'static str> {
    let is_dry =
        |name: &&str| !["global", "ocean", "land", "hudson_bay"].contains(name) && !name.ends_with("_sea");
    [UNIFORM].into_iter().chain(BuiltinRegion::names().filter(is_dry)).chain(glaciers::names()).collect()
}

struct LandWithin<'a>(&'a Outline);

impl Surface for LandWithin<'_> {
    fn arcs(&self, lat_deg: f64) -> Arcs {
        let inside = self.0.arcs(lat_deg);
        if inside.is_empty() { inside } else { inside.intersection(&Land.arcs(lat_deg)) }
    }

    fn corner_latitudes(&self) -> &[f64] {
        self.0.corner_latitudes()
    }
}

/// Floating ice does not move the sea, so only the land inside the outline thins.
fn outline_melt(path: &Path, feature: Option<&str>, grid: &Grid) -> Result<Vec<f64>> {
    let options = outlines::Options { merge: true, ..Default::default() };
    let outline = outlines::read_with(path, feature, options)?.swap_remove(0).outline;
    let on_land = LandWithin(&outline).fractions(grid);
    if on_land.iter().any(|&share| share > 0.0) {
        return Ok(on_land);
    }
    tracing::warn!(
        "{}: holds no land of the built-in coastline, so all of it is taken to thin",
        path.display()
    );
    Ok(outline.fractions(grid))
}

/// The trend a year of the fields that `read` gives for `epochs`, fitted together with the seasons.
fn trend(
    path: &Path,
    spans: &[Span],
    epochs: &[usize],
    read: impl Fn(usize) -> Result<Vec<f64>>,
) -> Result<Vec<f64>> {
    let times: Vec<f64> = epochs.iter().map(|&epoch| spans[epoch].mid()).collect();
    let too_few =
        || Error::in_file(path, format!("has {} epochs in the period, too few for a trend", times.len()));
    if times.len() < 2 {
        return Err(too_few());
    }
    let model = SeasonalModel::new(&times, Terms::SemiAnnual);
    if model.terms().count() < Terms::Trend.count() {
        return Err(too_few());
    }
    if model.terms().count() < Terms::Annual.count() {
        tracing::warn!("{}: the epochs cannot tell a trend from the seasons", path.display());
    }
    let mut rates = Vec::new();
    for (index, &epoch) in epochs.iter().enumerate() {
        let field = read(epoch)?;
        rates.resize(field.len(), 0.0);
        add_scaled(&mut rates, model.weights(index)[1], &field);
    }
    Ok(rates)
}

/// A grid with time gives its trend. One without is a rate or a change, as its unit says.
fn grid_melt(path: &Path, part: Option<&str>, grid: &Grid, period: Span) -> Result<Melt> {
    let load = GriddedLoad::open(path, part, grid)?;
    let maps = &load.maps;
    if maps.spans.len() <= 1 {
        return Ok(match rate_to_mm_per_year(&maps.units) {
            Some(factor) => Melt::Trend(load.melt(&maps.read(0)?, factor)),
            None => Melt::Shape(load.melt(&maps.read(0)?, maps.to_mm()?)),
        });
    }
    let (to_mm, mut epochs, mut ever_filled) = (maps.to_mm()?, Vec::new(), vec![false; maps.axes.cells()]);
    for epoch in maps.steps_within(period)? {
        let map = maps.read(epoch)?;
        if maps.observed(&[epoch]).is_none_or(|observed| observed[0])
            && map.iter().any(|value| value.is_finite())
        {
            ever_filled.iter_mut().zip(map).for_each(|(filled, value)| *filled |= value.is_finite());
            epochs.push(epoch);
        }
    }
    let rates = trend(path, &maps.spans, &epochs, |epoch| maps.read(epoch))?;
    let with_gaps = rates.iter().zip(ever_filled).filter(|(rate, filled)| *filled && rate.is_nan()).count();
    if with_gaps > 0 {
        tracing::warn!(
            "{}: {with_gaps} cells lack some epochs, and are left out of the trend",
            path.display()
        );
    }
    Ok(Melt::Trend(load.melt(&rates, to_mm)))
}

/// Moves each mascon's loss, in m² mm/yr, onto the land within it, or spreads it evenly where it has none.
fn onto_land(losses: &[f64], mascons: &Grid, grid: &Grid, land: &[f64]) -> Vec<f64> {
    let mut heights = vec![0.0; grid.cell_count()];
    for (mascon, &loss) in losses.iter().enumerate().filter(|(_, loss)| **loss != 0.0) {
        let overlaps = grid.overlaps_with(mascons.bounds(mascon));
        let has_land = overlaps.iter().any(|&(cell, _)| land[cell] > 0.0);
        let melting_area =
            |&(cell, area_m2): &(usize, f64)| if has_land { area_m2 * land[cell] } else { area_m2 };
        let height = loss / overlaps.iter().map(melting_area).sum::<f64>();
        for overlap in &overlaps {
            heights[overlap.0] += height * melting_area(overlap) / grid.area_m2(overlap.0);
        }
    }
    heights
}

/// The mass of a mascon result's land, or of one of its regions. The ocean's mass is never a source: it is the answer
/// to the rest.
pub(super) struct MasconLoad {
    pub mascons: MasconResult,
    inside: Weights,
    /// Whether the load is all that `inside` leaves.
    is_outside: bool,
}

impl MasconLoad {
    pub fn open(path: &Path, region: Option<&str>) -> Result<Self> {
        let mascons = MasconResult::open(path)?;
        let (name, is_outside) = match region {
            Some(name) if name.trim().eq_ignore_ascii_case("ocean") => {
                return Err(mascons.file.error("the ocean is no source of melt water"));
            }
            Some(name) if !name.trim().eq_ignore_ascii_case("global") => (name, false),
            _ => ("ocean", true),
        };
        let inside = shares_of(&mascons, name)?;
        if !mascons.rebound_removed() {
            tracing::warn!("{}: rebound was not removed, so it counts as a gain of ice", path.display());
        }
        Ok(Self { mascons, inside, is_outside })
    }

    /// `lost` is the height that each mascon loses, and then the land of each shore cell.
    pub fn melt(&self, lost: &[f64], grid: &Grid, land: &[f64]) -> Vec<f64> {
        let (mascons, cells) = (&self.mascons, self.mascons.grid.cell_count());
        let mut losses = vec![0.0; cells];
        for &(place, share) in &self.inside.0 {
            losses[place.checked_sub(cells).map_or(place, |at| mascons.shore[at])] += share * lost[place];
        }
        for ((loss, whole), area) in losses.iter_mut().zip(lost).zip(mascons.areas_m2()) {
            *loss = area * if self.is_outside { whole - *loss } else { *loss };
        }
        onto_land(&losses, &mascons.grid, grid, land)
    }
}

fn mascon_melt(
    path: &Path,
    region: Option<&str>,
    grid: &Grid,
    land: &[f64],
    period: Span,
) -> Result<Vec<f64>> {
    let load = MasconLoad::open(path, region)?;
    let (mascons, mut epochs) = (&load.mascons, load.mascons.observed_epochs());
    epochs.retain(|&epoch| period.contains(mascons.spans[epoch].mid()));
    let rates = trend(path, &mascons.spans, &epochs, |epoch| mascons.epoch_with_shore(epoch))?;
    Ok(load.melt(&rates.iter().map(|cm| -MM_PER_CM * cm).collect::<Vec<_>>(), grid, land))
}

/// The share of each mascon's mass that a region takes, as in `geomass series`.
fn shares_of(mascons: &MasconResult, name: &str) -> Result<Weights> {
    if let Some(region) = mascons.builtin_region(name).filter(|_| !mascons.shore.is_empty()) {
        let shares = CellShares::within(&region, &mascons.grid.cells().collect::<Vec<_>>());
        return Ok(mascons.weights_by_side(&shares, |_| 1.0));
    }
    let members = mascons
        .cells_named(name)
        .ok_or_else(|| mascons.file.error(format!("has no region {}", quoted(name))))?;
    Ok(Weights::nonzero(members.into_iter().map(f64::from)))
}

/// The melt in which each part loses a volume of water in proportion to its weight.
fn weighted_melt(parts: &[(f64, MeltSource)], grid: &Grid, land: &[f64], period: Span) -> Result<Vec<f64>> {
    let (areas, mut sum) = (Vec::from_iter(grid.cells().map(|cell| cell.area_m2())), vec![0.0; land.len()]);
    let total: f64 = parts.iter().map(|(weight, _)| weight).sum();
    for (weight, part) in parts {
        if let Melt::Shape(heights) | Melt::Trend(heights) = part.melt(grid, land, period)? {
            add_scaled(&mut sum, weight / total / dot(&heights, &areas), &heights);
        }
    }
    Ok(sum)
}

impl MeltSource {
    /// One source, or a sum of them as in `NAME = 2*alaska + FILE`, with files relative to `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        let single = Self::parse_single(text, folder);
        if single.is_ok() || !text.contains(['+', '*', '=']) {
            return single;
        }
        let (name, sum) = text.split_once('=').unwrap_or((text, text));
        let part = |part: &str| {
            let (weight, source) = part.split_once('*').unwrap_or(("1", part));
            let Some(weight) = parse_number(weight.trim()).filter(|weight| *weight > 0.0) else {
                let expected = "a positive weight and a source, such as 0.7*alaska";
                return Err(Error::input(format!("expected {expected}, found {}", quoted(part.trim()))));
            };
            match Self::parse_single(source.trim(), folder)? {
                Self::Uniform => Err(Error::input("uniform has no melt, so it cannot be part of a source")),
                source => Ok((weight, source)),
            }
        };
        let parts = sum.split('+').map(part).collect::<Result<_>>()?;
        let name = Some(name.trim()).filter(|name| !name.is_empty()).unwrap_or(sum.trim());
        Ok(Self::Parts { name: name.into(), parts })
    }

    /// A built-in name, `FILE` or `FILE#PART`.
    fn parse_single(text: &str, folder: &Path) -> Result<Self> {
        let name = text.trim().to_lowercase().replace([' ', '-'], "_");
        let names = builtin_names();
        if names.contains(&name.as_str()) {
            return Ok(if name == UNIFORM { Self::Uniform } else { Self::Builtin(name) });
        }
        match outlines::split_selector(&folder.join(text).to_string_lossy()) {
            Some((path, part)) => Ok(Self::File { path, part: part.map(String::from) }),
            None => Err(Error::input(format!(
                "{} is neither a file nor a built-in source: {}",
                quoted(text),
                names.join(", ")
            ))),
        }
    }

    pub fn paths(&self) -> Vec<&Path> {
        match self {
            Self::File { path, .. } => vec![path],
            Self::Parts { parts, .. } => parts.iter().flat_map(|(_, part)| part.paths()).collect(),
            Self::Uniform | Self::Builtin(_) => Vec::new(),
        }
    }

    pub fn name(&self) -> String {
        match self {
            Self::Uniform => UNIFORM.into(),
            Self::Builtin(name) | Self::Parts { name, .. } => name.clone(),
            Self::File { path, part } => {
                let file = path.file_name().unwrap_or_default().to_string_lossy();
                part.as_ref().map_or_else(|| file.to_string(), |part| format!("{file}#{part}"))
            }
        }
    }

    fn melt(&self, grid: &Grid, land: &[f64], period: Span) -> Result<Melt> {
        let melt = match self {
            Self::Uniform => Melt::Uniform,
            Self::Builtin(name) if name == GLACIERS => {
                let parts = ice_regions::GLACIERS.map(|(name, loss)| (loss, Self::Builtin(name.into())));
                Melt::Shape(weighted_melt(&parts, grid, land, period)?)
            }
            Self::Builtin(name) => Melt::Shape(ice_regions::cover(name, grid, land)),
            Self::Parts { parts, .. } => Melt::Shape(weighted_melt(parts, grid, land, period)?),
            Self::File { path, part } if is_mascon_result(path) => {
                Melt::Trend(mascon_melt(path, part.as_deref(), grid, land, period)?)
            }
            Self::File { path, part } if is_netcdf(path) => grid_melt(path, part.as_deref(), grid, period)?,
            Self::File { path, part } => Melt::Shape(outline_melt(path, part.as_deref(), grid)?),
        };
        let (Melt::Shape(heights) | Melt::Trend(heights)) = &melt else { return Ok(melt) };
        let volumes = || heights.iter().zip(grid.cells()).map(|(height, cell)| height * cell.area_m2());
        let (net, gross) = (volumes().sum::<f64>().abs(), volumes().map(f64::abs).sum::<f64>());
        if net <= LEAST_NET_SHARE * gross {
            return Err(Error::input(format!(
                "{} neither loses nor gains mass, so it has no fingerprint",
                self.name()
            )));
        }
        if net < DOUBTFUL_NET_SHARE * gross {
            tracing::warn!(
                "the gains and losses of {} nearly cancel, which magnifies its fingerprint",
                self.name()
            );
        }
        Ok(melt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::constants::DAYS_PER_YEAR;
    use crate::earth::regions::Regions;
    use crate::earth::shape::EarthShape;
    use crate::formats::mascon_result::testing::{LAND_CM, SEA_CM, two_heights};
    use crate::formats::netcdf_writer::{NetcdfWriter, Variable};

    #[test]
    fn every_builtin_source_lies_on_land() {
        let grid = Grid::global(5.0);
        let land = land_fraction(&grid);
        for name in builtin_names().into_iter().skip(1) {
            let source = MeltSource::parse(&name.to_uppercase().replace('_', " "), Path::new("")).unwrap();
            let Ok(Melt::Shape(heights)) = source.melt(&grid, &land, Span::new(0.0, 1.0)) else {
                panic!("{name}")
            };
            assert!(heights.iter().zip(&land).all(|(share, land)| *share <= land + 1e-9), "{name}");
        }
    }

    #[test]
    fn parts_lose_by_their_weights_and_glaciers_by_their_measured_loss() {
        let grid = Grid::global(2.0);
        let land = land_fraction(&grid);
        let share = |text: &str, [south, north, west, east]: [f64; 4]| {
            let source = MeltSource::parse(text, Path::new("")).unwrap();
            let Ok(Melt::Shape(heights)) = source.melt(&grid, &land, Span::new(0.0, 1.0)) else {
                panic!("{text}")
            };
            let (mut inside, mut all) = (0.0, 0.0);
            for (height, cell) in heights.iter().zip(grid.cells()) {
                let (lat, lon) = cell.centre();
                inside += height
                    * cell.area_m2()
                    * f64::from(south < lat && lat < north && west < lon && lon < east);
                all += height * cell.area_m2();
            }
            inside / all
        };
        let (alaska, asia) = ([54.0, 66.0, 200.0, 232.0], [24.0, 46.0, 66.0, 100.0]);
        assert!((share("north = 3*alaska + Iceland", alaska) - 0.75).abs() < 1e-9);
        assert!(
            (share("glaciers", alaska) - 0.285).abs() < 0.01
                && (share("glaciers", asia) - 0.108).abs() < 0.001
        );
        let refusal = |text: &str| MeltSource::parse(text, Path::new("")).unwrap_err().message;
        assert!(
            refusal("alaska*2").contains("a positive weight")
                && refusal("uniform + alaska").contains("no melt")
        );
    }

    #[test]
    fn a_coastal_mascon_keeps_its_mass_and_loses_it_on_land() {
        let (mascons, grid) = (Grid::equal_area(10.0), Grid::global(2.0));
        let land: Vec<f64> = grid.cells().map(|cell| f64::from(cell.centre().1 < 44.0)).collect();
        for (lon, is_coast) in [(44.0, true), (200.0, false)] {
            let mut losses = vec![0.0; mascons.cell_count()];
            losses[mascons.locate(5.0, lon)] = 3.0 * mascons.area_m2(0);
            let heights = onto_land(&losses, &mascons, &grid, &land);
            let volume: f64 =
                heights.iter().zip(grid.cells()).map(|(height, cell)| height * cell.area_m2()).sum();
            assert!((volume / (3.0 * mascons.area_m2(0)) - 1.0).abs() < 1e-9);
            assert_eq!(
                heights.iter().zip(&land).all(|(height, land)| *land == 1.0 || *height == 0.0),
                is_coast
            );
        }
    }

    #[test]
    fn a_shore_cell_melts_only_the_mass_of_its_land() {
        let (folder, grid) = (tempfile::tempdir().unwrap(), Grid::global(5.0));
        let (path, land) = (two_heights(folder.path()), land_fraction(&grid));
        let volume = |region| -> f64 {
            let heights = mascon_melt(&path, region, &grid, &land, Span::new(0.0, 2000.0)).unwrap();
            heights.iter().zip(grid.cells()).map(|(height, cell)| height * cell.area_m2()).sum()
        };
        let area = |name: &str| -> f64 {
            let shares = BuiltinRegion::named(name).unwrap().fractions(&grid);
            shares
                .iter()
                .zip(grid.cells())
                .map(|(share, cell)| share * EarthShape::Ellipsoid.area_m2(cell))
                .sum()
        };
        // The sphere's areas would give 0.8 % less.
        assert!((volume(Some("greenland")) / (-10.0 * LAND_CM * area("greenland")) - 1.0).abs() < 1e-3);
        let dry = area("global") - area("ocean") - area("caspian_sea");
        assert!((volume(None) / (-10.0 * (LAND_CM * dry + SEA_CM * area("caspian_sea"))) - 1.0).abs() < 1e-3);
    }

    #[test]
    fn a_mascon_result_gives_its_trend_without_the_seasons_or_the_ocean() {
        let (mascons, grid) = (Grid::equal_area(10.0), Grid::global(5.0));
        let regions = Regions::builtin(&mascons);
        let spans: Vec<Span> =
            (0..30).map(|k| Span::new(30.0 * f64::from(k), 30.0 * f64::from(k + 1))).collect();
        let cm_per_year = |cell: usize| match regions.names[regions.of_cell[cell]].as_str() {
            "ocean" => 0.3,
            "west_antarctica" => -8.0,
            "africa" => 0.1,
            _ => 0.0,
        };
        let height = |span: &Span, cell: usize| {
            let years = span.mid() / DAYS_PER_YEAR;
            cm_per_year(cell) * (years + 2.0 * (std::f64::consts::TAU * years).sin())
        };
        let cells = 0..mascons.cell_count();
        let heights: Vec<f64> =
            spans.iter().flat_map(|span| cells.clone().map(|cell| height(span, cell))).collect();

        let folder = tempfile::tempdir().unwrap();
        let mut file = NetcdfWriter::create(&folder.path().join("m.nc"), "").unwrap();
        file.attribute("resolution_deg", 10.0).unwrap();
        file.time_axis(&spans).unwrap();
        file.dimension("mascon", cells.len()).unwrap();
        file.dimension("region", regions.names.len()).unwrap();
        file.labels("region_name", "region", "", &regions.names).unwrap();
        let of_cell: Vec<i32> = regions.of_cell.iter().map(|&region| region as i32).collect();
        file.put(Variable::new("mascon_region", &["mascon"], "1", "").integer(), &of_cell).unwrap();
        file.put(Variable::new("mascon_lwe", &["time", "mascon"], "cm", ""), &heights).unwrap();
        file.finish().unwrap();

        let land = land_fraction(&grid);
        let loss = |text: &str, end: f64| -> Result<f64> {
            let melt = MeltSource::parse(text, folder.path())?.melt(&grid, &land, Span::new(0.0, end))?;
            let Melt::Trend(heights) = melt else { panic!("{text} gives no trend") };
            Ok(heights.iter().zip(grid.cells()).map(|(height, cell)| height * cell.area_m2()).sum())
        };
        let expected = |below: f64| {
            -10.0
                * mascons.area_m2(0)
                * cells.clone().map(cm_per_year).filter(|&rate| rate < below).sum::<f64>()
        };
        assert!((loss("m.nc#west_antarctica", 900.0).unwrap() / expected(0.0) - 1.0).abs() < 0.01);
        assert!((loss("m.nc", 900.0).unwrap() / expected(0.2) - 1.0).abs() < 0.01);
        assert!(loss("m.nc", 20.0).unwrap_err().message.contains("too few for a trend"));
        assert!(loss("m.nc#australia", 900.0).unwrap_err().message.contains("neither loses nor gains"));
        assert!(loss("m.nc#atlantis", 900.0).unwrap_err().message.contains("has no region"));
    }
}
