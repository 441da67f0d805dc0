//! An axis as a file has it, and how it maps to ours.

use crate::earth::axes::{Axis, SAME_DEGREES};

/// A coordinate as the file has it.
pub(super) struct FileAxis {
    pub axis: Axis,
    /// The file's length, which counts a repeated first meridian.
    pub stored: usize,
    pub falling: bool,
}

impl FileAxis {
    pub fn latitude(centres: Vec<f64>, bounds: Option<Vec<f64>>) -> Result<Self, String> {
        if let Some(value) = centres.iter().find(|value| value.abs() > 90.0 + SAME_DEGREES) {
            return Err(format!("{value} is not a latitude"));
        }
        let mut result = Self::new(centres, bounds)?;
        result.axis.edges.iter_mut().flatten().for_each(|edge| *edge = edge.clamp(-90.0, 90.0));
        Ok(result)
    }

    pub fn longitude(mut centres: Vec<f64>, mut bounds: Option<Vec<f64>>) -> Result<Self, String> {
        if let Some(value) = centres.iter().find(|value| value.abs() > 720.0) {
            return Err(format!("{value} is not a longitude"));
        }
        let turns = |from: f64, to: f64| 360.0 * ((to - from) / 360.0).round();
        if !centres.is_sorted() && !centres.iter().rev().is_sorted() {
            // The longitudes wrap round at 180° or 360°, so whole turns are added to make them run on.
            (1..centres.len()).for_each(|i| centres[i] += turns(centres[i], centres[i - 1]));
        }
        for (pair, centre) in bounds.iter_mut().flat_map(|bounds| bounds.chunks_mut(2)).zip(&centres) {
            pair.iter_mut().for_each(|edge| *edge += turns(*edge, *centre));
        }
        let mut result = Self::new(centres, bounds)?;
        let Axis { centres, edges } = &mut result.axis;
        let kept = centres.partition_point(|centre| *centre < centres[0] + 360.0 - SAME_DEGREES);
        centres.truncate(kept);
        edges.truncate(kept);
        Ok(result)
    }

    fn new(mut centres: Vec<f64>, bounds: Option<Vec<f64>>) -> Result<Self, String> {
        let stored = centres.len();
        if stored == 0 || centres.iter().any(|value| !value.is_finite()) {
            return Err("is empty or has missing values".into());
        }
        let falling = centres[0] > centres[stored - 1];
        if falling {
            centres.reverse();
        }
        if centres.windows(2).any(|pair| pair[0] >= pair[1]) {
            return Err("neither rises nor falls steadily".into());
        }
        let mut axis = Axis::from_centres(centres);
        if let Some(bounds) = bounds {
            let mut edges: Vec<_> =
                bounds.chunks(2).map(|pair| [pair[0].min(pair[1]), pair[0].max(pair[1])]).collect();
            if falling {
                edges.reverse();
            }
            if !edges.iter().zip(&axis.centres).all(|(edge, centre)| (edge[0]..=edge[1]).contains(centre)) {
                return Err("has values outside its own bounds".into());
            }
            axis.edges = edges;
        }
        Ok(Self { axis, stored, falling })
    }
}
