//! The units in which a series is given, and the names that they lend to columns and keys.

use crate::earth::constants::GT_PER_MM_OF_SEA_LEVEL;
use crate::series::Series;

#[derive(Clone, Copy, PartialEq)]
pub enum Amount {
    Mass,
    Water,
    SeaLevel,
    /// The series' own unit, which is no height of water.
    Other,
}

impl Amount {
    pub fn all(is_water: bool) -> &'static [Self] {
        if is_water { &[Self::Mass, Self::Water, Self::SeaLevel] } else { &[Self::Other] }
    }

    /// What one of the series' units is in this one.
    pub fn factor(self, series: &Series) -> f64 {
        match self {
            Self::Mass => series.gt_per_mm(),
            Self::SeaLevel => series.gt_per_mm() / GT_PER_MM_OF_SEA_LEVEL,
            Self::Water | Self::Other => 1.0,
        }
    }

    pub fn unit_suffix(self) -> &'static str {
        match self {
            Self::Mass => "_gt",
            Self::Water | Self::SeaLevel => "_mm",
            Self::Other => "",
        }
    }

    /// The column of the value if `part` is empty, and else of a part such as `_sigma`.
    pub fn column(self, part: &str) -> String {
        let stem = match self {
            Self::Mass => "mass",
            Self::Water => "water",
            Self::SeaLevel => "sea_level_equivalent",
            Self::Other => return part.strip_prefix('_').unwrap_or("value").into(),
        };
        format!("{stem}{part}{}", self.unit_suffix())
    }
}
