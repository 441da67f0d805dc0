//! Edges whose ends are over 180° of longitude apart.
//!
//! The standards draw such an edge straight across the map, but many files mean the shorter way, over the date
//! line or over longitude 0. A box from 170° to −170° and one from −170° to 170° have the same four corners, so only
//! the sense in which the ring runs can tell them apart.

use super::feature::{clockwise_area, edges};
use crate::earth::outline::Boundary;

/// Where the shorter way is under this many degrees, and the edge is no side of a box, it is a plain crossing.
const CROSSING_DEG: f64 = 45.0;
/// No one draws a box across the seam that is this many times taller than wide.
const SLIVER: f64 = 10.0;
const ROUNDING_DEG: f64 = 1e-6;

/// The sense in which a format's outer rings should run.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Winding {
    Clockwise,
    Anticlockwise,
}

/// How a ring with two readings was read.
pub(super) struct Choice {
    /// The longitudes at the ends of its first long edge.
    pub ends: [f64; 2],
    pub is_long_way: bool,
}

struct LongEdge {
    from: [f64; 2],
    to: [f64; 2],
    /// Both of its neighbours run along meridians, and to the same side of it.
    is_side_of_box: bool,
}

impl LongEdge {
    fn step(&self) -> f64 {
        self.to[0] - self.from[0]
    }
}

/// A full turn is left to [`crate::earth::outline::Outline`], which takes all other edges the shorter way.
fn is_long(from: [f64; 2], to: [f64; 2]) -> bool {
    let step = (to[0] - from[0]).abs();
    step > 180.0 && step < 360.0 - ROUNDING_DEG
}

/// Puts a vertex in the middle of each long edge, if the ring means them to go the long way.
pub(super) fn settle(boundary: &mut Boundary, winding: Winding) -> Option<Choice> {
    let ring = &mut boundary.vertices;
    if !edges(ring).any(|(from, to)| is_long(from, to)) {
        return None;
    }
    ring.dedup();
    if ring.first() == ring.last() {
        ring.pop();
    }
    let long = long_edges(ring);
    if !long.iter().all(|edge| edge.is_side_of_box || edge.step().abs() < 360.0 - CROSSING_DEG) {
        return None;
    }
    let [south, north] =
        [f64::min, f64::max].map(|pick| ring.iter().map(|vertex| vertex[1]).fold(f64::NAN, pick));
    let would_circle_globe = long.iter().map(|edge| edge.step().signum()).sum::<f64>() != 0.0;
    let is_long_way = if would_circle_globe {
        long.iter().all(|edge| edge.is_side_of_box && [south, north].contains(&edge.from[1]))
    } else {
        let should_be_clockwise = (winding == Winding::Clockwise) != boundary.is_hole;
        (clockwise_area(ring) > 0.0) == should_be_clockwise
            || long.iter().all(|edge| SLIVER * (360.0 - edge.step().abs()) < north - south)
    };
    if is_long_way {
        let halves = |(from, to): ([f64; 2], [f64; 2])| {
            [Some(from), is_long(from, to).then(|| [0, 1].map(|axis| from[axis].midpoint(to[axis])))]
        };
        *ring = edges(ring).flat_map(halves).flatten().collect();
    }
    // Along a pole, both ways enclose the same.
    let edge = long.iter().find(|edge| edge.from[1].abs() < 89.0)?;
    Some(Choice { ends: [edge.from[0], edge.to[0]], is_long_way })
}

fn long_edges(ring: &[[f64; 2]]) -> Vec<LongEdge> {
    let long_edge = |at: usize| {
        let [before, from, to, after] = [at - 1, at, at + 1, at + 2].map(|at| ring[at % ring.len()]);
        let is_side_of_box =
            (before[0], after[0]) == (from[0], to[0]) && (before[1] - from[1]) * (after[1] - to[1]) > 0.0;
        is_long(from, to).then_some(LongEdge { from, to, is_side_of_box })
    };
    (ring.len()..2 * ring.len()).filter_map(long_edge).collect()
}
