//! The elastic displacement of GNSS sites under the water of a result, as CSV.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;

use faer::Par;
use rayon::prelude::*;

use super::arguments::Arguments;
use crate::earth::displacement::{GreensFunctions, LoadedCell, LocalAxes};
use crate::earth::love::Frame;
use crate::earth::time::{Date, decimal_year};
use crate::error::{InFile, Result};
use crate::formats::assumption::assumed;
use crate::formats::atomic::PendingFile;
use crate::formats::daily_result::DailyResult;
use crate::formats::gnss::Station;
use crate::formats::maps::Maps;
use crate::formats::mascon_result::{EARTHQUAKES, SOLUTION};
use crate::formats::station_list;
use crate::formats::table::{Cell, CsvWriter};
use crate::formats::version::FORMAT_VERSION;
use crate::linalg::dense::{add_product, columns, columns_mut};

/// At most this many values of the maps are held at a time, in 256 MB.
const HELD_VALUES: usize = 1 << 26;
/// The responses of this many sites to this many cells form one matrix, which fits in the cache.
const SITES_AT_ONCE: usize = 16;
const CELLS_AT_ONCE: usize = 2048;
const COLUMNS: [&str; 13] = [
    "site",
    "lat",
    "lon",
    "date",
    "start",
    "end",
    "decimal_year",
    "up_mm",
    "east_mm",
    "north_mm",
    "frame",
    "observed",
    "format_version",
];

pub fn convert(arguments: &Arguments, maps: &Maps, sites: &Path) -> Result<usize> {
    let (stations, steps) = (station_list::read(sites)?, maps.steps_within(arguments.period())?);
    let (to_mm, frame) = (maps.to_mm()?, arguments.displacement.frame.unwrap_or(Frame::CentreOfFigure));
    state_limits(maps, &stations, frame);
    let functions = GreensFunctions::new(frame);
    let cells: Vec<LoadedCell> =
        (0..maps.axes.cells()).map(|cell| LoadedCell::new(maps.axes.bounds(cell))).collect();
    let factors: Vec<f64> = (0..cells.len()).map(|cell| to_mm * maps.area_ratio(cell)).collect();

    let mut moves = vec![Vec::with_capacity(steps.len()); stations.len()];
    let mut filled_counts = Vec::new();
    for batch in steps.chunks((HELD_VALUES / cells.len()).max(1)) {
        let mut loads = Vec::with_capacity(batch.len() * cells.len());
        for &step in batch {
            let map = maps.read(step)?;
            filled_counts.push(map.iter().filter(|value| value.is_finite()).count());
            let in_mm =
                |(value, factor): (&f64, &f64)| if value.is_finite() { (value * factor) as f32 } else { 0.0 };
            loads.extend(map.iter().zip(&factors).map(in_mm));
        }
        let groups = stations.par_chunks(SITES_AT_ONCE).zip(moves.par_chunks_mut(SITES_AT_ONCE));
        groups.for_each(|(stations, moves)| add_moves(&functions, stations, &cells, &loads, moves));
    }
    blank_gaps(maps, &filled_counts, &mut moves);

    let (output, pending) = (&arguments.output, PendingFile::new(&arguments.output)?);
    write_csv(File::create(pending.path()).writing(output)?, maps, &steps, frame, &stations, &moves)
        .writing(output)?;
    pending.commit().map(|()| steps.len())
}

/// Adds up, east and north for each of the maps in `loads` to each station's list.
fn add_moves(
    functions: &GreensFunctions,
    stations: &[Station],
    cells: &[LoadedCell],
    loads: &[f32],
    moves: &mut [Vec<[f32; 3]>],
) {
    let (rows, loads) = (3 * stations.len(), columns(loads, cells.len()));
    let sites: Vec<LocalAxes> =
        stations.iter().map(|station| LocalAxes::at(station.lat, station.lon)).collect();
    let (mut sums, mut responses) = (vec![0f32; rows * loads.ncols()], Vec::new());
    for (block, cells) in cells.chunks(CELLS_AT_ONCE).enumerate() {
        responses.clear();
        for cell in cells {
            sites.iter().for_each(|site| {
                responses.extend(functions.response(site, cell).map(|response| response as f32))
            });
        }
        let loads = loads.subrows(block * CELLS_AT_ONCE, cells.len());
        add_product(columns_mut(&mut sums, rows), 1.0, columns(&responses, rows), loads, Par::Seq);
    }
    for of_map in sums.chunks(rows) {
        moves.iter_mut().zip(of_map.as_chunks().0).for_each(|(moves, &of_site)| moves.push(of_site));
    }
}

/// An epoch that lacks over a tenth of the cells that others have would pass for a change of the load.
fn blank_gaps(maps: &Maps, filled_counts: &[usize], moves: &mut [Vec<[f32; 3]>]) {
    let most = filled_counts.iter().copied().max().unwrap_or(0);
    if most < maps.axes.cells() {
        assumed(maps.file.path(), "cells without a value carry no load");
    }
    let gaps: Vec<usize> =
        (0..filled_counts.len()).filter(|&at| 10 * filled_counts[at] <= 9 * most).collect();
    if !gaps.is_empty() {
        tracing::warn!("{} epochs of {} lack too many values, and are left empty", gaps.len(), maps.name);
    }
    moves.iter_mut().for_each(|moves| gaps.iter().for_each(|&at| moves[at] = [f32::NAN; 3]));
}

/// Says what of a site's true motion this load cannot give.
fn state_limits(maps: &Maps, stations: &[Station], frame: Frame) {
    let file = &maps.file;
    let says = |attribute: &str, word: &str| file.text(attribute).as_deref() == Some(word);
    let is_real = !says("simulated", "yes");
    // Results of the first release have no attribute for the table.
    let lacks_table = file.has(SOLUTION)
        && file.text("degree1").is_none()
        && file.text("config").is_some_and(|config| !config.contains("\ndegree1 = \""));
    if DailyResult::is_in(file) || (is_real && (lacks_table || says("degree1", "none"))) {
        let size = if frame == Frame::CentreOfMass { "several millimetres" } else { "about a millimetre" };
        tracing::warn!("the input has no measured degree 1, which moves sites by {size} in this frame");
    }
    if is_real && says("rebound_removed", "no") {
        tracing::warn!("rebound was not removed, so it counts as a load, and gives trends of the wrong sign");
    }
    if file.has(EARTHQUAKES) && maps.name != EARTHQUAKES {
        tracing::info!("earthquakes are left out, since they are no load");
    }
    let held =
        if says("gad_restored", "yes") { "the air over land" } else { "the air and the ocean's circulation" };
    tracing::info!(
        "the load is {} alone; GRACE's products and land models leave out {held}, so take that loading out of the GNSS series",
        maps.name
    );
    let ([south, north], [west, east]) = (maps.axes.lat.extent(), maps.axes.lon.extent());
    if north - south < 120.0 || east - west < 359.0 {
        let outside =
            stations.iter().filter(|station| maps.axes.cell_at(station.lat, station.lon).is_none()).count();
        tracing::warn!(
            "the input is regional, and the water beyond it moves the sites too; {outside} of them lie outside it"
        );
    }
}

fn write_csv(
    file: File,
    maps: &Maps,
    steps: &[usize],
    frame: Frame,
    stations: &[Station],
    moves: &[Vec<[f32; 3]>],
) -> io::Result<()> {
    let (spans, observed) = (maps.spans_of(steps), maps.observed(steps));
    let dates: Vec<[String; 3]> = spans
        .iter()
        .map(|span| [span.mid(), span.start, span.end].map(|time| Date::from_days(time).to_string()))
        .collect();
    let mut writer = CsvWriter::new(BufWriter::new(file), &COLUMNS)?;
    for (station, moves) in stations.iter().zip(moves) {
        for (at, of_epoch) in moves.iter().enumerate() {
            let mut row =
                vec![Cell::Text(&station.name), Cell::Rounded(station.lat, 6), Cell::Rounded(station.lon, 6)];
            row.extend([0, 1, 2].map(|which| Cell::Text(dates.get(at).map_or("", |dates| &dates[which]))));
            row.push(Cell::Rounded(spans.get(at).map_or(f64::NAN, |span| decimal_year(span.mid())), 4));
            row.extend(of_epoch.map(|mm| Cell::Rounded(mm.into(), 5)));
            row.push(Cell::Text(frame.name()));
            row.push(Cell::Number(f64::from(observed.as_ref().is_none_or(|observed| observed[at]))));
            row.push(Cell::Number(FORMAT_VERSION.into()));
            writer.row(&row)?;
        }
    }
    writer.finish()
}
