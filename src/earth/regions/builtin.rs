//! The built-in regions and their groups, by name and as parts of the sphere.

use std::sync::LazyLock;

use super::zones::{Kind, ZONES, Zone};
use crate::earth::coastline::Land;
use crate::earth::grid::Ring;
use crate::earth::outline::Outline;
use crate::earth::surface::{Arcs, Band, Surface, slabs};

/// A group's name and the test of its members.
type Group = (&'static str, fn(&Zone) -> bool);

/// `ocean`, `land` and `ice_sheets` share the globe between them.
const GROUPS: [Group; 7] = [
    ("global", |_| true),
    ("ocean", is_ocean),
    ("land", |zone| !is_ocean(zone) && zone.kind != Kind::IceSheet),
    ("ice_sheets", |zone| zone.kind == Kind::IceSheet),
    ("greenland", |zone| zone.name.starts_with("greenland")),
    ("antarctica", |zone| zone.name.contains("antarctic")),
    ("glaciers", |zone| zone.kind == Kind::Glacier),
];

/// The Caspian has no outlet, so its water is stored on land.
fn is_ocean(zone: &Zone) -> bool {
    zone.kind.is_water() && zone.name != "caspian_sea"
}

static POLYGONS: LazyLock<Vec<Option<Outline>>> = LazyLock::new(|| {
    ZONES.iter().map(|zone| (!zone.polygon.is_empty()).then(|| Outline::polygon(zone.polygon))).collect()
});

/// A built-in region, or a group of them, as the coastline bounds it.
#[derive(Clone, Debug)]
pub struct BuiltinRegion {
    zones: Vec<usize>,
}

impl BuiltinRegion {
    /// Case does not matter, and spaces or hyphens may stand for underscores.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.trim().to_lowercase().replace([' ', '-'], "_");
        let group = GROUPS.iter().find(|group| group.0 == name);
        let belongs = |zone: &Zone| group.map_or(zone.name == name, |group| group.1(zone));
        let zones: Vec<usize> = (0..ZONES.len()).filter(|&zone| belongs(&ZONES[zone])).collect();
        (!zones.is_empty()).then_some(Self { zones })
    }

    /// Every name that [`Self::named`] knows, groups first.
    pub fn names() -> impl Iterator<Item = &'static str> {
        let groups = GROUPS.iter().map(|group| group.0);
        groups.chain(ZONES.iter().map(|zone| zone.name).filter(|&name| name != "ocean"))
    }

    /// Whether one of the regions of [`super::Regions::builtin`] is part of this one.
    pub fn includes(&self, region_name: &str) -> bool {
        self.zones.iter().any(|&zone| ZONES[zone].name == region_name)
    }
}

impl Surface for BuiltinRegion {
    fn arcs(&self, lat_deg: f64) -> Arcs {
        let parts = zone_arcs(lat_deg);
        self.zones.iter().fold(Arcs::default(), |all, &zone| all.union(&parts[zone]))
    }
}

/// The arcs of a parallel that belong to each zone.
fn zone_arcs(lat_deg: f64) -> Vec<Arcs> {
    let mut land = Land.arcs(lat_deg);
    let mut water = Arcs::whole().without(&land);
    let take = |(zone, polygon): (&Zone, &Option<Outline>)| {
        let left = if zone.kind.is_water() { &mut water } else { &mut land };
        let inside = polygon.as_ref().map_or_else(Arcs::whole, |polygon| polygon.arcs(lat_deg));
        if inside.is_empty() {
            return inside;
        }
        let taken = left.intersection(&inside);
        *left = left.without(&inside);
        taken
    };
    ZONES.iter().zip(POLYGONS.iter()).map(take).collect()
}

/// The share of each cell that each zone covers, by zone and then cell.
pub(super) fn zone_fractions(rings: &[Ring]) -> Vec<Vec<f64>> {
    let mut fractions = vec![Vec::new(); ZONES.len()];
    for ring in rings {
        let slabs = slabs(ring.south_deg, ring.north_deg, &[]);
        let mut parts: Vec<_> = slabs.iter().map(|slab| (slab.share, zone_arcs(slab.lat_deg))).collect();
        for (zone, fractions) in fractions.iter_mut().enumerate() {
            let band =
                Band::new(parts.iter_mut().map(|(share, arcs)| (*share, std::mem::take(&mut arcs[zone]))));
            fractions.extend(band.fractions(ring.cells));
        }
    }
    fractions
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::grid::Grid;

    #[test]
    fn areas_match_the_atlas() {
        let million_km2 = [
            ("greenland", 2.166),
            ("iceland", 0.103),
            ("mediterranean_sea", 2.5),
            ("caspian_sea", 0.39),
            ("africa", 30.3),
            ("South America", 17.6),
            ("antarctica", 12.4),
            ("ocean", 361.8),
        ];
        for (name, expected) in million_km2 {
            let area = BuiltinRegion::named(name).unwrap().area_m2() / 1e12;
            assert!((area / expected - 1.0).abs() < 0.03, "{name}: {area}");
        }
        assert!(BuiltinRegion::named("atlantis").is_none());
    }

    #[test]
    fn the_zones_fill_every_cell_once() {
        let grid = Grid::equal_area(10.0);
        let fractions = zone_fractions(&grid.rings);
        for cell in 0..grid.cell_count() {
            assert!((fractions.iter().map(|zone| zone[cell]).sum::<f64>() - 1.0).abs() < 1e-9);
        }
    }
}
