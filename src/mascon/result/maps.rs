//! The mascons on a regular map, with its land mask.

use rayon::prelude::*;

use super::remap::{MaskedMap, Remap, Source};
use crate::cluster::Cluster;
use crate::earth::coastline::Side;
use crate::earth::grid::Grid;
use crate::earth::regions::Kind;
use crate::error::Result;
use crate::formats::deflated_rows::deflate_row;
use crate::formats::netcdf_writer::Variable;
use crate::mascon::cells::{Fields, MasconLayout};
use crate::mascon::problem::{Compression, Problem};
use crate::mascon::solution::Solution;
use crate::run::ResultFile;

/// The cells of `lwe_thickness`, as in JPL's mascon files.
const MAP_STEP_DEG: f64 = 0.5;
/// In cm. Heights are rounded to a multiple of this, which leaves zeros in the last bits.
const HEIGHT_STEP: f64 = 1.0 / 512.0;
/// A sigma on the map is good to 1.6 %, where its draws leave it uncertain by 25 %.
const SIGMA_BITS: u32 = 5;

/// Collective. Errors are mapped as heights are, which takes those that meet in a cell as fully correlated.
pub fn write_maps(
    file: &mut ResultFile,
    problem: &Problem,
    cluster: &Cluster,
    Solution { estimate, sigmas, .. }: &Solution,
) -> Result<()> {
    let (grid, layout, shore) = (Grid::global(MAP_STEP_DEG), &problem.layout, estimate.shore.as_ref());
    let (map_cells, cells) = (grid.cell_count(), layout.grid.cell_count());
    let (shore_cells, compression) =
        (shore.map_or(&[][..], |shore| &shore.cells[..]), problem.description.compression);
    file.global_axes(&grid)?;
    let map = MaskedMap::new(grid, layout.shape, cluster);
    let remap = Remap::new(&map, &sources(layout, shore_cells), cluster);
    let mask: Vec<i32> = (0..map_cells).map(|cell| i32::from(map.side(cell) == Side::Land)).collect();
    let meaning = "1 where lwe_thickness holds the land's mass, and 0 where it holds the sea's";
    let variable = Variable::new("land_mask", &["lat", "lon"], "1", meaning);
    file.put(variable.standard_name("land_binary_mask").integer(), &mask)?;

    let width = 2 * shore_cells.len();
    // Hands `take` the maps of this rank's epochs, a batch at a time, with the place of the first among those epochs.
    let make_maps = |own: &Fields, sides: &[f64], take: &mut dyn FnMut(usize, &mut [f32])| {
        let (batch, mut maps) = (Remap::batch(), Vec::new());
        for (first, fields) in (0..).step_by(batch).zip(own.chunks(batch * cells)) {
            maps.resize(fields.len() / cells * map_cells, 0.0);
            let heights = |at: usize| {
                fields[at * cells..][..cells].iter().chain(&sides[(first + at) * width..][..width]).copied()
            };
            remap.apply(heights, &mut maps);
            take(first, &mut maps);
        }
    };
    let first_epoch = problem.result_epochs.shares[cluster.rank()].start;
    let mut write = |name: &str, meaning: &str, own: &Fields, sides: &[f64], round: fn(&mut [f32])| {
        let variable = Variable::new(name, &["time", "lat", "lon"], "cm", meaning).single();
        if compression == Compression::None {
            file.define_split(variable)?;
            return file.write_own_rows(|rows| {
                make_maps(own, sides, &mut |first, maps| {
                    rows.write_as_stored(name, first_epoch + first, maps)
                });
                Ok(())
            });
        }
        let mut rows = Vec::new();
        make_maps(own, sides, &mut |_, maps| {
            rows.par_extend(maps.par_chunks_mut(map_cells).map(|map| {
                if compression == Compression::Rounded {
                    round(map);
                }
                deflate_row(map)
            }));
        });
        file.put_deflated(variable, rows)
    };
    let sides = shore.map_or_else(Vec::new, |shore| by_side(shore_cells, &estimate.mascons, &shore.land));
    write("lwe_thickness", "liquid water equivalent thickness", &estimate.mascons, &sides, round_heights)?;
    let meaning = "posterior standard error of the mascons over the cell";
    sigmas.iter().try_for_each(|(cells, sides)| {
        write("lwe_thickness_sigma", meaning, cells, sides, round_to_bits::<SIGMA_BITS>)
    })
}

/// Keeps the sum of any run of cells, and so its mass. Rounding is made up for only once it has piled up, since cells that
/// are equal must mostly stay so to deflate well.
fn round_heights(map: &mut [f32]) {
    // A sum of this size has no bits below the step.
    const SHIFT: f64 = 1.5 * (1_u64 << 52) as f64 * HEIGHT_STEP;
    const MOST_OWED: f64 = 4.0 * HEIGHT_STEP;
    let mut owed = 0.0;
    for height in map {
        let exact = f64::from(*height);
        let mut rounded = (exact + SHIFT) - SHIFT;
        owed += exact - rounded;
        if owed.abs() > MOST_OWED {
            rounded += HEIGHT_STEP.copysign(owed);
            owed -= HEIGHT_STEP.copysign(owed);
        }
        *height = rounded as f32;
    }
}

/// Keeps so many of the 23 bits after the first, which changes a value by at most 2^−(BITS + 1) of itself.
pub fn round_to_bits<const BITS: u32>(values: &mut [f32]) {
    let half = 1 << (22 - BITS);
    values.iter_mut().for_each(|value| *value = f32::from_bits((value.to_bits() + half) & !(2 * half - 1)));
}

/// Each mascon, whose mass is all on the side of its built-in region, and then the land and the sea of each shore
/// cell, which stand in for that mascon.
fn sources(layout: &MasconLayout, shore_cells: &[usize]) -> Vec<Option<Source>> {
    let source = |cell: usize, side: Side| {
        let is_ice_sheet = layout.builtin.kind_of_cell(cell) == Kind::IceSheet;
        Some(Source { bounds: layout.grid.bounds(cell), side, is_ice_sheet })
    };
    let mut sources: Vec<_> =
        (0..layout.grid.cell_count()).map(|cell| source(cell, layout.builtin.side_of_cell(cell))).collect();
    for &cell in shore_cells {
        sources[cell] = None;
        sources.extend([source(cell, Side::Land), source(cell, Side::Sea)]);
    }
    sources
}

/// The land's and then the sea's part of each shore cell, for each epoch and system.
fn by_side(shore_cells: &[usize], whole: &Fields, land: &Fields) -> Vec<f64> {
    let fields = whole.vectors().zip(land.vectors());
    fields
        .flat_map(|(whole, land)| {
            shore_cells.iter().zip(land).flat_map(|(&cell, &land)| [land, whole[cell] - land])
        })
        .collect()
}
