//! Lagrange polynomials, which carry samples from one set of times to another.

use std::ops::Range;

/// With this many points, a wave of nine samples to its period is interpolated to 1e-5.
pub const POINTS: usize = 10;

/// The indices of the points around the interval that starts at `index`, moved inward at the ends of `available`.
pub fn stencil(index: usize, available: Range<usize>) -> Range<usize> {
    let first = (index + 1).saturating_sub(POINTS / 2).min(available.end.saturating_sub(POINTS));
    let first = first.max(available.start);
    first..available.end.min(first + POINTS)
}

/// The weight of each of `nodes` in the polynomial's value at `at`.
pub fn weights(nodes: &[f64], at: f64) -> impl Iterator<Item = f64> {
    nodes.iter().map(move |&own| {
        let others = nodes.iter().filter(|&&other| other != own);
        let (above, below) =
            others.fold((1.0, 1.0), |(above, below), other| (above * (at - other), below * (own - other)));
        above / below
    })
}

/// As [`weights`], for nodes at 0, 1, 2, ...
pub fn even_weights(at: f64) -> [f64; POINTS] {
    let (nodes, mut result) = (std::array::from_fn::<_, POINTS, _>(|node| node as f64), [0.0; POINTS]);
    result.iter_mut().zip(weights(&nodes, at)).for_each(|(result, weight)| *result = weight);
    result
}

/// The taps of a low-pass filter before every `ratio`-th sample is taken; the middle one is the sample's own.
///
/// It is interpolation run backward, so it keeps the impulse of a thruster's firing however short that is.
pub fn decimation_taps(ratio: usize) -> Vec<f64> {
    let reach = ratio * POINTS / 2;
    let tap = |distance: usize| {
        let fraction = (distance % ratio) as f64 / ratio as f64;
        even_weights((POINTS / 2 - 1) as f64 + fraction)[POINTS / 2 - 1 - distance / ratio] / ratio as f64
    };
    (1..2 * reach).map(|place| tap(place.abs_diff(reach))).collect()
}
