//! The products, the columns of their records, and what their quality flags rule out.

use std::fmt::{self, Display};
use std::path::PathBuf;

use crate::earth::time::Date;
use crate::orbit::time_scales::{day_of_level1b_time, level1b_time};

/// Of two products of one instrument, the later in this list is the better calibrated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Product {
    Kbr1b,
    Lri1b,
    Gnv1b,
    Acc1b,
    Act1b,
    Ach1b,
    Sca1b,
}

/// Products of one instrument share a layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instrument {
    Ranging,
    Orbit,
    Accelerometer,
    StarCamera,
}

/// A column between the time, which is the first, and the flags, which are the last.
#[derive(Clone, Copy)]
pub(super) enum Column {
    Satellite,
    /// `E` for Earth-fixed.
    Frame,
    /// A double that goes into the next place of [`Record::values`].
    Kept(&'static str),
    /// Its name, and its size in a binary file.
    Skipped(&'static str, usize),
}

use Column::{Frame, Kept, Satellite, Skipped};

const RANGING: &[Column] = &[
    Kept("biased_range"),
    Kept("range_rate"),
    Kept("range_accl"),
    Skipped("iono_corr", 8),
    Skipped("lighttime_corr", 8),
    Kept("lighttime_rate"),
    Skipped("lighttime_accl", 8),
    Skipped("ant_centr_corr", 8),
    Kept("ant_centr_rate"),
    Skipped("ant_centr_accl", 8),
    Skipped("K_A_SNR", 2),
    Skipped("Ka_A_SNR", 2),
    Skipped("K_B_SNR", 2),
    Skipped("Ka_B_SNR", 2),
];
const ORBIT: &[Column] = &[
    Satellite,
    Frame,
    Kept("xpos"),
    Kept("ypos"),
    Kept("zpos"),
    Skipped("xpos_err", 8),
    Skipped("ypos_err", 8),
    Skipped("zpos_err", 8),
    Kept("xvel"),
    Kept("yvel"),
    Kept("zvel"),
    Skipped("xvel_err", 8),
    Skipped("yvel_err", 8),
    Skipped("zvel_err", 8),
];
const ACCELEROMETER: &[Column] = &[
    Satellite,
    Kept("lin_accl_x"),
    Kept("lin_accl_y"),
    Kept("lin_accl_z"),
    Skipped("ang_accl_x", 8),
    Skipped("ang_accl_y", 8),
    Skipped("ang_accl_z", 8),
    Skipped("acl_x_res", 8),
    Skipped("acl_y_res", 8),
    Skipped("acl_z_res", 8),
];
const STAR_CAMERA: &[Column] = &[
    Satellite,
    Skipped("sca_id", 1),
    Kept("quatangle"),
    Kept("quaticoeff"),
    Kept("quatjcoeff"),
    Kept("quatkcoeff"),
    Skipped("qual_rss", 8),
];

impl Column {
    pub(super) fn name(self) -> &'static str {
        match self {
            Satellite => "GRACEFO_id",
            Frame => "coord_ref",
            Kept(name) | Skipped(name, _) => name,
        }
    }

    pub(super) fn bytes(self) -> usize {
        match self {
            Satellite | Frame => 1,
            Kept(_) => 8,
            Skipped(_, bytes) => bytes,
        }
    }
}

impl Product {
    pub(super) const ALL: [Self; 7] =
        [Self::Kbr1b, Self::Lri1b, Self::Gnv1b, Self::Acc1b, Self::Act1b, Self::Ach1b, Self::Sca1b];

    pub fn instrument(self) -> Instrument {
        match self {
            Self::Kbr1b | Self::Lri1b => Instrument::Ranging,
            Self::Gnv1b => Instrument::Orbit,
            Self::Acc1b | Self::Act1b | Self::Ach1b => Instrument::Accelerometer,
            Self::Sca1b => Instrument::StarCamera,
        }
    }

    pub(super) fn columns(self) -> &'static [Column] {
        match self.instrument() {
            Instrument::Ranging => RANGING,
            Instrument::Orbit => ORBIT,
            Instrument::Accelerometer => ACCELEROMETER,
            Instrument::StarCamera => STAR_CAMERA,
        }
    }

    /// The flags of a record that must not be used.
    fn ruinous_flags(self) -> u8 {
        match self.instrument() {
            // A phase break, or filled data within 5 s.
            Instrument::Ranging => 0b1000_0001,
            // The voltage of the proof mass is out of range.
            Instrument::Accelerometer => 0b0000_0001,
            Instrument::Orbit | Instrument::StarCamera => 0,
        }
    }
}

impl Display for Product {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&format!("{self:?}").to_ascii_uppercase())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Record {
    /// GPS seconds from 2000-01-01 12:00.
    pub time: f64,
    /// In SI units, and filled up with zeros.
    ///
    /// - Ranging: biased range, its rate and its acceleration, then the light-time and the antenna correction of the rate.
    /// - Orbit: Earth-fixed position and velocity.
    /// - Accelerometer: the linear acceleration in the science reference frame.
    /// - Star camera: the quaternion, scalar first, that turns that frame's vectors into celestial ones.
    pub values: [f64; 6],
    pub flags: u8,
}

impl Record {
    pub fn date(&self) -> Date {
        day_of_level1b_time(self.time).0
    }

    pub fn time_of_midnight(day: Date) -> f64 {
        level1b_time(day, 0.0)
    }

    /// The instantaneous rate between the centres of mass, if this is a record of ranging.
    pub fn corrected_range_rate(&self) -> f64 {
        self.values[1] + self.values[3] + self.values[4]
    }
}

/// The content of one file.
#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    /// For a member of an archive, the archive's path with the member's name added.
    pub path: PathBuf,
    pub product: Product,
    /// A to D. Ranging belongs to both satellites, and has none.
    pub satellite: Option<char>,
    /// From the file's name.
    pub release: Option<u32>,
    /// By rising time.
    pub records: Vec<Record>,
}

impl Series {
    /// The records that no flag rules out.
    pub fn usable(&self) -> impl Iterator<Item = &Record> {
        let ruinous = self.product.ruinous_flags();
        self.records.iter().filter(move |record| record.flags & ruinous == 0)
    }
}
