//! The mascons on a regular map, with its land mask.

use super::remap::{MaskedMap, Remap, Source};
use crate::cluster::Cluster;
use crate::earth::coastline::Side;
use crate::earth::grid::Grid;
use crate::earth::regions::Kind;
use crate::error::Result;
use crate::formats::netcdf_writer::Variable;
use crate::mascon::cells::{Fields, MasconLayout, Shore};
use crate::mascon::problem::Problem;
use crate::mascon::solution::Solution;
use crate::run::ResultFile;

/// The cells of `lwe_thickness`, as in JPL's mascon files.
const MAP_STEP_DEG: f64 = 0.5;

/// Collective. Errors are mapped as heights are, which takes those that meet in a cell as fully correlated.
pub fn write_maps(
    file: &mut ResultFile,
    problem: &Problem,
    cluster: &Cluster,
    Solution { estimate, sigmas }: &Solution,
) -> Result<()> {
    let (grid, layout, shore) = (Grid::global(MAP_STEP_DEG), &problem.layout, estimate.shore.as_ref());
    let (map_cells, cells) = (grid.cell_count(), layout.grid.cell_count());
    let shore_cells = shore.map_or(&[][..], |shore| &shore.cells[..]);
    file.global_axes(&grid)?;
    let (mut mask, mut remap) = (Vec::new(), Remap::default());
    if cluster.is_root() {
        let map = MaskedMap::new(grid, layout.shape);
        mask.extend((0..map_cells).map(|cell| i32::from(map.side(cell) == Side::Land)));
        remap = Remap::new(&map, &sources(layout, shore_cells));
    }
    let meaning = "1 where lwe_thickness holds the land's mass, and 0 where it holds the sea's";
    let variable = Variable::new("land_mask", &["lat", "lon"], "1", meaning);
    file.put(variable.standard_name("land_binary_mask").integer(), &mask)?;

    let mut write = |name: &str, meaning: &str, own: &Fields, own_sides: Option<Vec<f64>>| {
        let variable = Variable::new(name, &["time", "lat", "lon"], "cm", meaning).single().written_whole();
        file.define(if problem.description.output.compress { variable.compressed() } else { variable })?;
        let (sides, width) =
            (own_sides.map_or_else(Vec::new, |own| cluster.all_gather(&own)), 2 * shore_cells.len());
        let mut maps = Vec::new();
        cluster.stream_to_root(own, cells, |first, epochs| {
            let batch = Remap::batch();
            (first..).step_by(batch).zip(epochs.chunks(batch * cells)).try_for_each(|(first, fields)| {
                maps.resize(fields.len() / cells * map_cells, 0.0);
                let heights = |at: usize| {
                    fields[at * cells..][..cells]
                        .iter()
                        .chain(&sides[(first + at) * width..][..width])
                        .copied()
                };
                remap.apply(heights, &mut maps);
                file.write_rows(name, first, &maps)
            })
        })
    };
    let heights = shore.map(|shore| by_side(shore_cells, &estimate.mascons, &shore.land));
    write("lwe_thickness", "liquid water equivalent thickness", &estimate.mascons, heights)?;
    sigmas.as_ref().map_or(Ok(()), |sigmas| {
        let of_sides = shore.map(|shore| sigmas_by_side(shore, &estimate.errors));
        write(
            "lwe_thickness_sigma",
            "posterior standard error of the mascons over the cell",
            sigmas,
            of_sides,
        )
    })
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

/// The rms of [`by_side`] over the error draws.
fn sigmas_by_side(shore: &Shore, errors: &[Fields]) -> Vec<f64> {
    let width = 2 * shore.cells.len();
    let mut squares = vec![0.0; 2 * shore.land.len()];
    for (whole, land) in errors.iter().zip(&shore.errors) {
        for (at, draw) in by_side(&shore.cells, whole, land).chunks_exact(width).enumerate() {
            let of_epoch = &mut squares[at / whole.systems() * width..][..width];
            of_epoch.iter_mut().zip(draw).for_each(|(sum, error)| *sum += error * error);
        }
    }
    let count = errors.iter().map(Fields::systems).sum::<usize>() as f64;
    squares.into_iter().map(|sum| (sum / count).sqrt()).collect()
}
