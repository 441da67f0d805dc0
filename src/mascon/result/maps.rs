//! The mascons on a regular map.

use crate::cluster::Cluster;
use crate::earth::grid::Grid;
use crate::error::Result;
use crate::formats::netcdf_writer::Variable;
use crate::mascon::problem::Problem;
use crate::mascon::solution::Solution;
use crate::run::ResultFile;

/// The cells of `lwe_thickness`, as in JPL's mascon files.
const MAP_STEP_DEG: f64 = 0.5;

/// Each cell of the map takes the mean of the mascons over it, which conserves mass.
pub fn write_maps(
    file: &mut ResultFile,
    problem: &Problem,
    cluster: &Cluster,
    solution: &Solution,
) -> Result<()> {
    let (map, cells) = (Grid::global(MAP_STEP_DEG), problem.layout.grid.cell_count());
    file.global_axes(&map)?;
    let overlaps = if cluster.is_root() { map.overlaps(&problem.layout.grid) } else { Vec::new() };
    let areas: Vec<f64> = map.rings.iter().map(|ring| map.area_m2(ring.first)).collect();
    let shares: Vec<(u32, u32, f64)> = overlaps
        .into_iter()
        .map(|(cell, mascon, area)| (cell as u32, mascon as u32, area / areas[cell / map.rings[0].cells]))
        .collect();
    let maps = [
        ("lwe_thickness", "liquid water equivalent thickness", Some(&solution.estimate.mascons)),
        (
            "lwe_thickness_sigma",
            "posterior standard error of the mascons over the cell",
            solution.sigmas.as_ref(),
        ),
    ];
    let mut sums = vec![0.0; map.cell_count()];
    for (name, meaning, own) in maps {
        let Some(own) = own else { continue };
        let variable = Variable::new(name, &["time", "lat", "lon"], "cm", meaning).single().written_whole();
        file.define(if problem.description.output.compress { variable.compressed() } else { variable })?;
        cluster.stream_to_root(own, cells, |first, epochs| {
            (first..).zip(epochs.chunks_exact(cells)).try_for_each(|(epoch, field)| {
                sums.fill(0.0);
                shares
                    .iter()
                    .for_each(|&(cell, mascon, share)| sums[cell as usize] += share * field[mascon as usize]);
                file.write_rows(name, epoch, &sums.iter().map(|&value| value as f32).collect::<Vec<_>>())
            })
        })?;
    }
    Ok(())
}
