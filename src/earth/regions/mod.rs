//! The division of a grid's cells into regions, within which mascons are tied together.

mod builtin;
mod zones;

pub use builtin::BuiltinRegion;
pub use zones::Kind;
use zones::ZONES;

use super::coastline::Side;
use super::grid::{Grid, Ring};
use super::outline::NamedOutline;
use super::surface::Surface;
use crate::cluster::Cluster;

/// Ice is lost at the coast, so this share of ice is enough to claim a cell from the ocean.
const ICE_SHARE: f64 = 0.1;

/// Every cell belongs to one region, and every region has a cell.
#[derive(Clone, Debug, PartialEq)]
pub struct Regions {
    pub names: Vec<String>,
    pub kinds: Vec<Kind>,
    /// Each cell's index into `names` and `kinds`.
    pub of_cell: Vec<usize>,
}

/// The built-in zone that claims each cell of some rings.
fn zone_of_cells(rings: &[Ring]) -> Vec<usize> {
    let fractions = builtin::zone_fractions(rings);
    (0..fractions[0].len()).map(|cell| claim(&std::array::from_fn(|zone| fractions[zone][cell]))).collect()
}

impl Regions {
    /// The ocean, enclosed seas, continents, ice sheets and glacier areas. A coarse grid lacks the small ones.
    pub fn builtin(grid: &Grid) -> Self {
        Self::of_zones(zone_of_cells(&grid.rings))
    }

    /// Collective: the same, with the rings divided among the ranks.
    pub fn builtin_across(grid: &Grid, cluster: &Cluster) -> Self {
        let own = zone_of_cells(&grid.rings[cluster.share(grid.rings.len())]);
        Self::of_zones(cluster.all_gather_records(&own).concat())
    }

    fn of_zones(of_cell: Vec<usize>) -> Self {
        Self::in_use(ZONES.iter().map(|zone| (zone.name, zone.kind)).collect(), of_cell)
    }

    /// One region, called `global`.
    pub fn single(grid: &Grid) -> Self {
        Self::in_use(vec![("global", Kind::Ocean)], vec![0; grid.cell_count()])
    }

    /// A cell that the outlines cover by half or more joins the one that covers most of it; the other
    /// cells fall to `land` or `ocean`. An outline's kind is the commonest built-in kind of its cells.
    pub fn from_outlines(grid: &Grid, outlines: &[NamedOutline]) -> Self {
        let builtin = Self::builtin(grid);
        let mut labels: Vec<_> = outlines.iter().map(|named| (named.name.as_str(), Kind::Land)).collect();
        let [ocean, land] = [("ocean", Kind::Ocean), ("land", Kind::Land)].map(|label| {
            labels.iter().position(|known| known.0 == label.0).unwrap_or_else(|| {
                labels.push(label);
                labels.len() - 1
            })
        });
        let mut covered = vec![0.0; grid.cell_count()];
        let mut best = vec![(0, 0.0); grid.cell_count()];
        for (region, named) in outlines.iter().enumerate() {
            for (cell, fraction) in named.outline.fractions(grid).into_iter().enumerate() {
                covered[cell] += fraction;
                if fraction > best[cell].1 {
                    best[cell] = (region, fraction);
                }
            }
        }
        let outside = |cell| if builtin.kind_of_cell(cell).is_water() { ocean } else { land };
        let of_cell: Vec<usize> = (0..grid.cell_count())
            .map(|cell| if covered[cell] >= 0.5 { best[cell].0 } else { outside(cell) })
            .collect();
        let mut counts = vec![[0; Kind::ALL.len()]; labels.len()];
        for (cell, &region) in of_cell.iter().enumerate() {
            counts[region][builtin.kind_of_cell(cell) as usize] += 1;
        }
        for (label, counts) in labels.iter_mut().zip(counts) {
            label.1 = Kind::ALL.into_iter().max_by_key(|&kind| counts[kind as usize]).unwrap_or(label.1);
        }
        let regions = Self::in_use(labels, of_cell);
        for named in outlines.iter().filter(|named| !regions.names.contains(&named.name)) {
            tracing::warn!(
                "region \"{}\" is left out: it is too small to hold a cell of this grid",
                named.name
            );
        }
        regions
    }

    /// Drops the labels that no cell has.
    fn in_use(labels: Vec<(&str, Kind)>, of_cell: Vec<usize>) -> Self {
        let mut used = of_cell.clone();
        used.sort_unstable();
        used.dedup();
        Self {
            names: used.iter().map(|&label| labels[label].0.to_owned()).collect(),
            kinds: used.iter().map(|&label| labels[label].1).collect(),
            of_cell: of_cell.iter().map(|label| used.partition_point(|other| other < label)).collect(),
        }
    }

    pub fn kind_of_cell(&self, cell: usize) -> Kind {
        self.kinds[self.of_cell[cell]]
    }

    pub fn side_of_cell(&self, cell: usize) -> Side {
        if self.kind_of_cell(cell).is_water() { Side::Sea } else { Side::Land }
    }
}

/// Whether a division into regions of these names is the built-in one.
pub fn are_builtin(names: &[String]) -> bool {
    names.iter().all(|name| ZONES.iter().any(|zone| zone.name == name))
}

/// Which cells `name` stands for: those of a built-in group or region, or of the region of that name.
///
/// `names` and `of_cell` are those of a [`Regions`]. A built-in name is looked up among the built-in
/// regions of `grid` when the division is another one, so `greenland` always means the same cells,
/// unless a user's region has taken the name.
pub fn cells_named(name: &str, grid: &Grid, names: &[String], of_cell: &[usize]) -> Option<Vec<bool>> {
    let is_builtin = are_builtin(names);
    if !is_builtin && let Some(region) = names.iter().position(|known| known == name) {
        return Some(of_cell.iter().map(|&of_cell| of_cell == region).collect());
    }
    let wanted = BuiltinRegion::named(name)?;
    let members = |names: &[String], of_cell: &[usize]| {
        of_cell.iter().map(|&region| wanted.includes(&names[region])).collect()
    };
    if is_builtin {
        return Some(members(names, of_cell));
    }
    let builtin = Regions::builtin(grid);
    Some(members(&builtin.names, &builtin.of_cell))
}

/// The zone of a cell, from the share of it that each zone covers.
fn claim(shares: &[f64; ZONES.len()]) -> usize {
    let total = |kind: Kind| {
        (0..ZONES.len()).filter(|&zone| ZONES[zone].kind == kind).map(|zone| shares[zone]).sum::<f64>()
    };
    let (glacier, land) = (total(Kind::Glacier), total(Kind::Land));
    let candidates: &[Kind] = if total(Kind::IceSheet) > ICE_SHARE {
        &[Kind::IceSheet]
    } else if glacier > ICE_SHARE && glacier >= land {
        &[Kind::Glacier]
    } else if glacier + land >= 0.5 {
        &[Kind::Land]
    } else {
        &[Kind::Ocean, Kind::Sea]
    };
    (0..ZONES.len())
        .filter(|&zone| candidates.contains(&ZONES[zone].kind))
        .max_by(|&a, &b| shares[a].total_cmp(&shares[b]))
        .expect("every kind has a zone")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::outline::Outline;

    #[test]
    fn places_fall_in_their_regions() {
        let grid = Grid::equal_area(2.0);
        let regions = Regions::builtin(&grid);
        assert_eq!(regions.names.len(), 25);
        for (lat, lon, name) in [
            (72.6, -38.5, "greenland_interior"),
            (69.2, -50.0, "greenland_coast"),
            (-75.3, -106.0, "west_antarctica"),
            (-89.0, 90.0, "east_antarctica"),
            (-68.0, -66.0, "antarctic_peninsula"),
            (60.5, -141.0, "alaska"),
            (-3.0, -60.0, "south_america"),
            (67.0, 175.0, "eurasia"),
            (34.0, 19.0, "mediterranean_sea"),
            (0.0, -150.0, "ocean"),
        ] {
            assert_eq!(regions.names[regions.of_cell[grid.locate(lat, lon)]], name);
        }
        let ice = BuiltinRegion::named("ice_sheets").unwrap().fractions(&grid);
        assert!(
            (0..ice.len()).all(|cell| (ice[cell] > 0.1) == (regions.kind_of_cell(cell) == Kind::IceSheet))
        );
    }

    #[test]
    fn cells_outside_a_users_outlines_fall_to_land_or_ocean() {
        let grid = Grid::equal_area(5.0);
        let named = |name: &str, vertices: &[[f64; 2]]| NamedOutline {
            name: name.into(),
            outline: Outline::polygon(vertices),
        };
        let outlines = [
            named("speck", &[[0.0, 0.0], [0.1, 0.0], [0.0, 0.1]]),
            named("pole", &[[0.0, -75.0], [120.0, -75.0], [240.0, -75.0]]),
        ];
        let regions = Regions::from_outlines(&grid, &outlines);
        assert_eq!(regions.names, ["pole", "ocean", "land"]);
        assert_eq!(regions.kinds, [Kind::IceSheet, Kind::Ocean, Kind::Land]);
        assert_eq!(
            [(-85.0, 0.0), (0.0, 200.0), (20.0, 10.0)]
                .map(|(lat, lon)| regions.of_cell[grid.locate(lat, lon)]),
            [0, 1, 2]
        );

        let builtin = Regions::builtin(&grid);
        let greenland =
            |regions: &Regions| cells_named("greenland", &grid, &regions.names, &regions.of_cell).unwrap();
        assert!(greenland(&regions)[grid.locate(72.0, -40.0)]);
        assert_eq!(greenland(&regions), greenland(&builtin));
    }
}
