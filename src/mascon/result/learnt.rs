//! The learnt prior, which a later run can take.

use crate::error::Result;
use crate::formats::netcdf_writer::Variable;
use crate::mascon::prior::NamedArray;
use crate::run::{Monitor, ResultFile};

/// The dimensions whose entries have names.
const LABELS: [(&str, &[&str]); 3] = [
    ("prior_part", &["trend", "seasons", "slow", "fast"]),
    ("prior_surface", &["land", "ocean", "ice"]),
    ("earthquake_term", &["step", "fast relaxation", "slow relaxation"]),
];

pub fn write_learnt(file: &mut ResultFile, monitor: &Monitor, arrays: &[NamedArray]) -> Result<()> {
    let mut defined = vec!["mascon"];
    for NamedArray { name, dimensions, units, meaning, values } in
        arrays.iter().filter(|array| !array.values.is_empty())
    {
        if dimensions.is_empty() {
            file.attribute(name, values[0])?;
            monitor.record(name, values[0]);
            continue;
        }
        for &(dimension, length) in dimensions {
            if !defined.contains(&dimension) {
                defined.push(dimension);
                file.index_axis(dimension, &dimension.replace('_', " "), length)?;
                for (_, labels) in LABELS.iter().filter(|(labelled, _)| *labelled == dimension) {
                    file.labels(&format!("{dimension}_name"), dimension, "name", labels)?;
                }
            }
        }
        let dimensions: Vec<&str> = dimensions.iter().map(|&(dimension, _)| dimension).collect();
        file.put(Variable::new(name, &dimensions, units, meaning).with_missing(), values)?;
    }
    Ok(())
}
