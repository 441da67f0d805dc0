//! The coarse polygons that cut the coastline into the built-in regions.
//!
//! They are model-labelled. The ice sheets' were compared with the drainage basins of GFZ's GravIS.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Ocean,
    /// An enclosed sea.
    Sea,
    Land,
    IceSheet,
    Glacier,
}

impl Kind {
    pub(super) const ALL: [Kind; 5] = [Kind::Ocean, Kind::Sea, Kind::Land, Kind::IceSheet, Kind::Glacier];

    pub fn is_water(self) -> bool {
        matches!(self, Kind::Ocean | Kind::Sea)
    }
}

pub struct Zone {
    pub name: &'static str,
    pub kind: Kind,
    /// Longitude and latitude; empty for whatever is left.
    pub polygon: &'static [[f64; 2]],
}

const fn zone(name: &'static str, kind: Kind, polygon: &'static [[f64; 2]]) -> Zone {
    Zone { name, kind, polygon }
}

/// Each zone takes the water, or the land, inside its polygon that no earlier zone has taken.
#[rustfmt::skip]
pub const ZONES: [Zone; 25] = [
    zone("mediterranean_sea", Kind::Sea, &[
        [-5.6, 35.0], [-5.6, 37.0], [0.0, 44.0], [13.0, 46.5], [20.0, 43.0], [26.5, 41.3], [26.5, 40.0],
        [37.0, 37.5], [37.0, 30.5], [32.0, 30.5], [18.0, 29.5], [0.0, 33.0],
    ]),
    zone("black_sea", Kind::Sea, &[
        [26.5, 40.0], [26.5, 47.5], [42.5, 47.5], [42.5, 40.0],
    ]),
    zone("caspian_sea", Kind::Sea, &[
        [46.0, 36.0], [46.0, 48.0], [55.5, 48.0], [55.5, 36.0],
    ]),
    zone("baltic_sea", Kind::Sea, &[
        [10.0, 53.5], [9.5, 56.0], [13.0, 56.2], [15.0, 62.0], [21.0, 66.5], [27.0, 66.5], [31.5, 60.0],
        [22.0, 53.5],
    ]),
    zone("red_sea", Kind::Sea, &[
        [32.0, 30.2], [36.0, 30.2], [44.0, 16.0], [43.7, 12.6], [42.5, 12.3], [37.0, 16.0],
    ]),
    zone("hudson_bay", Kind::Sea, &[
        [-96.0, 58.0], [-96.0, 64.0], [-87.0, 65.5], [-83.0, 64.5], [-77.0, 62.0], [-75.0, 56.0],
        [-78.0, 50.5], [-83.0, 50.5],
    ]),
    zone("ocean", Kind::Ocean, &[]),
    // Roughly the ice above 2,000 m.
    zone("greenland_interior", Kind::IceSheet, &[
        [-45.0, 62.5], [-47.3, 64.0], [-47.0, 67.0], [-46.5, 70.0], [-49.0, 73.0], [-53.0, 75.5],
        [-56.0, 77.0], [-50.0, 78.5], [-42.0, 79.3], [-35.0, 78.5], [-30.0, 76.5], [-29.0, 74.0],
        [-31.0, 72.0], [-31.0, 69.5], [-35.0, 68.0], [-40.0, 66.5], [-43.0, 64.5],
    ]),
    zone("greenland_coast", Kind::IceSheet, &[
        [-52.0, 58.0], [-58.0, 66.0], [-66.0, 73.0], [-75.0, 76.0], [-73.8, 78.3], [-70.0, 79.5],
        [-66.5, 80.6], [-63.5, 81.4], [-60.5, 82.1], [-56.0, 83.0], [-56.0, 85.0], [-8.0, 85.0],
        [-8.0, 80.0], [-17.0, 70.0], [-28.0, 66.0], [-40.0, 58.0],
    ]),
    zone("antarctic_peninsula", Kind::IceSheet, &[
        [-86.0, -60.0], [-86.0, -75.5], [-78.0, -76.5], [-68.0, -76.7], [-55.0, -75.0], [-40.0, -60.0],
    ]),
    zone("west_antarctica", Kind::IceSheet, &[
        [-41.0, -65.0], [-41.0, -80.5], [-50.0, -81.5], [-60.0, -83.3], [-65.0, -83.4], [-98.0, -84.5],
        [-105.0, -86.0], [-110.0, -87.3], [-127.0, -88.2], [-138.0, -87.3], [-141.0, -86.0],
        [-150.0, -85.3], [-170.0, -83.0], [-170.0, -65.0],
    ]),
    zone("east_antarctica", Kind::IceSheet, &[
        [0.0, -60.0], [120.0, -60.0], [240.0, -60.0],
    ]),
    zone("alaska", Kind::Glacier, &[
        [-155.0, 59.0], [-154.0, 62.5], [-149.0, 64.0], [-141.0, 62.8], [-134.0, 60.3], [-129.0, 57.0],
        [-130.0, 55.0], [-136.0, 55.5], [-150.0, 58.0],
    ]),
    zone("arctic_canada_north", Kind::Glacier, &[
        [-97.0, 74.3], [-97.0, 84.0], [-55.0, 84.0], [-55.0, 74.3],
    ]),
    zone("arctic_canada_south", Kind::Glacier, &[
        [-90.0, 74.2], [-70.0, 74.2], [-58.0, 67.0], [-63.0, 61.3], [-70.0, 62.0], [-79.0, 64.0],
        [-76.0, 68.0], [-80.0, 69.7], [-86.0, 69.95], [-90.0, 70.5],
    ]),
    zone("iceland", Kind::Glacier, &[
        [-25.0, 63.0], [-25.0, 67.0], [-13.0, 67.0], [-13.0, 63.0],
    ]),
    zone("svalbard", Kind::Glacier, &[
        [9.0, 76.0], [9.0, 81.0], [35.0, 81.0], [35.0, 76.0],
    ]),
    zone("russian_arctic", Kind::Glacier, &[
        [42.0, 79.0], [42.0, 82.5], [100.0, 82.5], [108.0, 79.0], [106.0, 78.0], [100.0, 77.8],
        [70.0, 77.3], [68.0, 75.0], [58.0, 72.5], [57.8, 70.4], [50.0, 70.5], [50.0, 76.0],
    ]),
    zone("patagonia", Kind::Glacier, &[
        [-76.5, -45.5], [-71.5, -45.5], [-71.5, -52.0], [-68.0, -54.3], [-68.0, -56.0], [-76.5, -54.0],
    ]),
    zone("high_mountain_asia", Kind::Glacier, &[
        [69.0, 35.0], [69.0, 40.0], [74.0, 43.0], [86.0, 44.0], [88.0, 42.5], [78.0, 40.5], [76.0, 38.5],
        [82.0, 36.5], [92.0, 36.0], [98.0, 32.0], [98.0, 28.0], [88.0, 27.3], [80.0, 29.5], [74.0, 34.0],
    ]),
    zone("south_america", Kind::Land, &[
        [-77.9, 7.2], [-77.2, 9.0], [-72.0, 13.0], [-59.0, 12.0], [-25.0, 0.0], [-25.0, -60.0],
        [-110.0, -60.0], [-95.0, 3.0],
    ]),
    zone("north_america", Kind::Land, &[
        [-169.0, 85.0], [-169.0, 65.0], [-173.0, 63.0], [-188.0, 53.0], [-170.0, 0.0], [-40.0, 0.0],
        [-40.0, 85.0],
    ]),
    zone("africa", Kind::Land, &[
        [-30.0, 35.95], [-5.6, 35.95], [0.0, 36.8], [11.0, 38.0], [12.0, 35.0], [32.4, 33.0], [32.5, 29.5],
        [43.4, 12.5], [55.0, 13.5], [75.0, -45.0], [75.0, -60.0], [-25.0, -60.0], [-30.0, 0.0],
    ]),
    // With New Guinea, New Zealand and the islands of the South Pacific.
    zone("australia", Kind::Land, &[
        [110.0, -60.0], [110.0, -13.0], [129.0, -11.0], [130.0, 0.0], [250.0, 0.0], [250.0, -60.0],
    ]),
    zone("eurasia", Kind::Land, &[]),
];
