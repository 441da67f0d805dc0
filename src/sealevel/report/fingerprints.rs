//! Maps of the fingerprints in a result of `sealevel` or `fingerprint`.

use crate::earth::grid::Grid;
use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::report::{Map, Options, Page, Scale, number};

/// The colours span this departure from the global mean; beside a source the fall is many times larger.
const SHOWN_DEPARTURE_PERCENT: f64 = 100.0;

pub fn add_maps(page: &mut Page, file: &ResultReader) -> Result<()> {
    let (names, rows) = (file.labels("source_name")?, file.values("lat")?.len());
    file.check_shape("fingerprint_map", &[names.len(), rows.max(1), 2 * rows])?;
    file.check_shape("ocean_fraction", &[rows, 2 * rows])?;
    let grid = Grid::global(180.0 / rows as f64);
    // Another tool may have made the longitudes start elsewhere.
    let first_column = grid.locate(-90.0, file.values("lon")?.into_iter().next().unwrap_or(0.0)) % (2 * rows);
    let on_grid = |mut map: Vec<f64>| {
        map.chunks_mut(2 * rows).for_each(|row| row.rotate_right(first_column));
        map
    };
    let ocean = on_grid(file.values("ocean_fraction")?);
    page.section("Fingerprints");
    for (source, (name, rate)) in names.iter().zip(file.values("mascon_rate")?).enumerate() {
        let values = on_grid(file.slice("fingerprint_map", &[source])?);
        if values.iter().all(|&value| value == 1.0) {
            page.note(&format!("The source {name} raises the sea by the same amount everywhere."));
            continue;
        }
        let percent = |(value, sea): (&f64, &f64)| if *sea > 0.0 { 100.0 * (value - 1.0) } else { f64::NAN };
        let departures: Vec<f64> = values.iter().zip(&ocean).map(percent).collect();
        let map =
            Map::new(&format!("Fingerprint: {name}"), "% above the global mean").cells(&grid, &departures);
        let mut caption = String::from(
            "Relative sea level against its global mean. Below −100 % the sea moves the other way.",
        );
        if !rate.is_nan() {
            caption += &format!(" The mascons' trend adds {} mm/yr to the global mean.", number(rate));
        }
        page.figure(
            map.scale(Scale::Diverging).limits(-SHOWN_DEPARTURE_PERCENT, SHOWN_DEPARTURE_PERCENT),
            &caption,
        );
    }
    Ok(())
}

pub fn refuse_places(file: &ResultReader, options: &Options) -> Result<()> {
    if options.places.is_empty() {
        return Ok(());
    }
    Err(file.error("has no series of regions, so --region and --point do not apply"))
}

/// The page of a `fingerprint` result.
pub fn page(file: &ResultReader, options: &Options) -> Result<Page> {
    refuse_places(file, options)?;
    let mut page = Page::new("Sea-level fingerprints");
    add_maps(&mut page, file)?;
    Ok(page)
}
