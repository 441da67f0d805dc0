//! The learnt prior: its maps, its scales in space and time, and the noise.

use super::units::in_mm;
use crate::earth::cover::Cover;
use crate::error::Result;
use crate::formats::mascon_result::MasconResult;
use crate::formats::result_reader::ResultReader;
use crate::linalg::statistics::median;
use crate::report::{Map, Page, Scale, number};

pub const SIGMAS: &str = "prior_sigma";
const SURFACES: usize = 3;

/// How the page speaks of a part. The order is that of `prior_part`.
struct PartWords {
    name: &'static str,
    unit: &'static str,
    /// The attribute that holds its time scale.
    time_scale: Option<&'static str>,
}

const PARTS: [PartWords; 4] = [
    PartWords { name: "trend", unit: "mm of water a year", time_scale: None },
    PartWords { name: "seasons", unit: "mm of water", time_scale: None },
    PartWords { name: "slow part", unit: "mm of water", time_scale: Some("prior_slow_days") },
    PartWords { name: "fast part", unit: "mm of water", time_scale: Some("prior_fast_days") },
];

pub fn add_prior(page: &mut Page, result: &MasconResult) -> Result<()> {
    let (file, cells) = (&result.file, result.grid.cell_count());
    file.check_shape(SIGMAS, &[PARTS.len(), SURFACES, cells])?;
    page.section("Prior");
    page.note(
        "The mass is a sum of four parts. Each map gives the standard deviation that the prior expects of a part, \
         on the surface that covers most of a cell: land, ocean or ice. The larger it is, the more freely \
         the data move a mascon. The ocean and each large lake may also rise as a whole, which the maps leave out.",
    );
    let cover = Cover::new(&result.grid);
    let prevailing = |cell: usize| {
        let shares = [cover.land[cell] - cover.ice[cell], 1.0 - cover.land[cell], cover.ice[cell]];
        (0..SURFACES).max_by(|&a, &b| shares[a].total_cmp(&shares[b])).unwrap_or(0)
    };
    for (part, PartWords { name, unit, .. }) in PARTS.iter().enumerate() {
        let sigmas = file.slice(SIGMAS, &[part])?;
        let shown: Vec<f64> = (0..cells).map(|cell| sigmas[prevailing(cell) * cells + cell]).collect();
        let map = Map::new(&format!("Prior sigma of the {name}"), unit).scale(Scale::SequentialLog);
        page.figure(map.cells(&result.grid, &in_mm(&shown)), "");
    }
    let lengths = file.shaped("prior_length", &[PARTS.len(), SURFACES])?;
    let row = |(part, lengths): (&PartWords, &[f64])| {
        let days = part.time_scale.and_then(|name| file.number(name)).unwrap_or(f64::NAN);
        let numbers = lengths.iter().copied().chain([days]).map(number);
        std::iter::once(part.name.to_owned()).chain(numbers).collect()
    };
    page.table(
        &["Part", "Correlation length on land (km)", "At sea (km)", "On ice (km)", "Time scale (days)"],
        PARTS.iter().zip(lengths.chunks(SURFACES)).map(row).collect(),
    );
    page.facts(&other_settings(file)?);
    Ok(())
}

fn other_settings(file: &ResultReader) -> Result<Vec<(&'static str, String)>> {
    let shares = [
        ("Semi-annual terms", "prior_semiannual_share", "the annual terms' variance"),
        ("Lasting noise in trend and seasons", "lasting_noise", "an epoch's noise variance"),
    ];
    let fact =
        |(label, name, whole)| Some((label, format!("{} % of {whole}", number(100.0 * file.number(name)?))));
    let mut facts: Vec<_> = shares.into_iter().filter_map(fact).collect();
    if file.has("noise_factor") {
        let (table, degrees) = (file.values("noise_factor")?, file.shape("noise_factor")?.pop().unwrap_or(1));
        let rows = table.chunks(degrees.max(1)).enumerate().skip(2);
        let factors = || rows.clone().flat_map(|(degree, orders)| orders.iter().copied().take(degree + 1));
        // Normal equations keep their own errors, and so does a series that is too short to learn from.
        if factors().any(|factor| factor != 1.0) {
            let [least, middle, most] =
                [factors().reduce(f64::min), median(factors()), factors().reduce(f64::max)]
                    .map(|factor| number(factor.unwrap_or(f64::NAN)));
            let text = format!("{middle} in the median, and from {least} to {most} by degree and order");
            facts.push(("Factor on the fields' sigmas", text));
        }
    }
    Ok(facts)
}
