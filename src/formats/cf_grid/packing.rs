//! How stored numbers become physical ones, by sections 2.5.1 and 8.1 of the CF conventions.

use netcdf::types::{FloatType, IntType, NcVariableType};

use super::attributes::Attributes;
use super::units::{canonical, rate_to_mm_per_day, water_height_to_mm};

const UNLIMITED: [f64; 2] = [f64::MIN, f64::MAX];

pub struct Packing {
    /// The marks for missing values and the valid range are stored numbers.
    missing: Vec<f64>,
    valid: [f64; 2],
    /// What to add to a negative number in a signed type that is marked `_Unsigned`.
    wrap: f64,
    scale: f64,
    offset: f64,
}

impl Packing {
    pub fn new(kind: &NcVariableType, attributes: &Attributes) -> Self {
        let is_whole = matches!(kind, NcVariableType::Int(_));
        let unsigned =
            is_whole && attributes.text("_Unsigned").is_some_and(|text| text.eq_ignore_ascii_case("true"));
        let mut packing = Self {
            missing: attributes.numbers("missing_value").to_vec(),
            valid: UNLIMITED,
            wrap: if unsigned { 256f64.powi(kind.size() as i32) } else { 0.0 },
            scale: attributes.number("scale_factor").unwrap_or(1.0),
            offset: attributes.number("add_offset").unwrap_or(0.0),
        };
        packing.missing.extend(attributes.number("missing_value"));
        packing.missing.extend(attributes.number("_FillValue").or(unwritten(kind).filter(|_| !unsigned)));
        // In a variable that holds a quantity, flags mark the places where it has none.
        if packing.is_packed() || attributes.text("units").is_some_and(is_amount) {
            packing.missing.extend(attributes.numbers("flag_values"));
        }
        packing.valid = packing.valid_range(kind, attributes);
        packing.missing = packing.missing.iter().map(|&mark| packing.without_sign(mark)).collect();
        // An attribute may have another precision than its variable.
        match kind {
            NcVariableType::Float(FloatType::F32) => {
                let marks = packing.missing.iter_mut().chain(&mut packing.valid);
                marks.for_each(|mark| *mark = f64::from((*mark as f32).clamp(f32::MIN, f32::MAX)));
            }
            NcVariableType::Float(FloatType::F64) => {
                let as_written = |&mark: &f64| (mark as f32).to_string().parse::<f64>().ok();
                let singles = packing.missing.iter().filter(|&&mark| f64::from(mark as f32) == mark);
                let written: Vec<f64> = singles.filter_map(as_written).collect();
                packing.missing.extend(written);
            }
            _ => {}
        }
        packing.missing.retain(|mark| !mark.is_nan());
        packing.missing.dedup();
        packing
    }

    /// For a coordinate, whose range goes stale when a tool shifts its values.
    pub(super) fn without_range(self) -> Self {
        Self { valid: UNLIMITED, ..self }
    }

    fn is_packed(&self) -> bool {
        self.scale != 1.0 || self.offset != 0.0
    }

    fn without_sign(&self, stored: f64) -> f64 {
        if stored < 0.0 { stored + self.wrap } else { stored }
    }

    /// A range of the packed type applies to the stored numbers, and a real one to the physical numbers.
    fn valid_range(&self, kind: &NcVariableType, attributes: &Attributes) -> [f64; 2] {
        let [least, most] = match *attributes.numbers("valid_range") {
            [least, most] => [Some(least), Some(most)],
            _ => ["valid_min", "valid_max"].map(|name| attributes.number(name)),
        };
        let filled = |[least, most]: [Option<f64>; 2]| match [least, most] {
            [Some(least), Some(most)] if least > most => UNLIMITED,
            _ => [least.unwrap_or(f64::MIN), most.unwrap_or(f64::MAX)],
        };
        let as_stored = filled([least, most].map(|end| end.map(|end| self.without_sign(end))));
        let is_stored =
            ["valid_range", "valid_min", "valid_max"].iter().any(|name| attributes.has_whole_type(name));
        if is_stored || !self.is_packed() || !matches!(kind, NcVariableType::Int(_)) {
            return as_stored;
        }
        let mut ends = [least, most].map(|end| end.map(|end| ((end - self.offset) / self.scale).round()));
        if self.scale < 0.0 {
            ends.reverse();
        }
        let (physical, reach) = (filled(ends), 256f64.powi(kind.size() as i32));
        // A range that no stored number could reach cannot be meant for the physical numbers.
        if physical[0] >= reach || physical[1] < -reach / 2.0 { as_stored } else { physical }
    }

    pub fn unpack(&self, values: &mut [f64]) {
        for value in values {
            let stored = self.without_sign(*value);
            let present =
                (self.valid[0]..=self.valid[1]).contains(&stored) && !self.missing.contains(&stored);
            *value = if present { stored * self.scale + self.offset } else { f64::NAN };
        }
    }
}

/// What the library leaves in the places that were never written. Bytes have no such value.
fn unwritten(kind: &NcVariableType) -> Option<f64> {
    match kind {
        NcVariableType::Int(IntType::I16) => Some(-32767.0),
        NcVariableType::Int(IntType::U16) => Some(65535.0),
        NcVariableType::Int(IntType::I32) => Some(-2147483647.0),
        NcVariableType::Int(IntType::U32) => Some(4294967295.0),
        NcVariableType::Int(IntType::I64) => Some(i64::MIN as f64),
        NcVariableType::Float(_) => Some(9.969209968386869e36),
        _ => None,
    }
}

fn is_amount(units: &str) -> bool {
    water_height_to_mm(units).or(rate_to_mm_per_day(units)).is_some()
        || ["%", "m3 m-3", "cm3 cm-3", "k", "degc"].contains(&canonical(units).as_str())
}
