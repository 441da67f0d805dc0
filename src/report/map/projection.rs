//! Two equal-area projections, so that equal masses look equal.

use nalgebra::Vector3;

use crate::earth::grid::unit_vector;
use crate::report::drawing::Point;

/// The polynomial of Equal Earth (Šavrič, Patterson and Jenny 2018), for θ, θ³, θ⁷ and θ⁹.
const EQUAL_EARTH: [f64; 4] = [1.340264, -0.081106, 0.000893, 0.003796];
/// sin θ = this · sin(latitude).
const SINE_RATIO: f64 = 0.866_025_403_784_438_6;

/// From the unit sphere to a plane in which y points up.
#[derive(Clone, Copy, Debug)]
pub enum Projection {
    EqualEarth,
    /// Lambert's azimuthal projection, given by the directions east, north and up at its centre.
    Azimuthal([Vector3<f64>; 3]),
}

impl Projection {
    pub fn around(lat_deg: f64, lon_deg: f64) -> Self {
        let (east, north) = (unit_vector(0.0, lon_deg + 90.0), unit_vector(lat_deg + 90.0, lon_deg));
        Self::Azimuthal([east, north, unit_vector(lat_deg, lon_deg)])
    }

    pub fn project(&self, lat_deg: f64, lon_deg: f64) -> Point {
        match self {
            Self::EqualEarth => {
                let lon = if lon_deg.abs() <= 180.0 {
                    lon_deg
                } else {
                    (lon_deg + 180.0).rem_euclid(360.0) - 180.0
                };
                let theta = (SINE_RATIO * lat_deg.to_radians().sin()).asin();
                let (y, slope) = height_and_slope(theta);
                [lon.to_radians() * theta.cos() / (SINE_RATIO * slope), y]
            }
            Self::Azimuthal(axes) => {
                let point = unit_vector(lat_deg, lon_deg);
                let [east, north, up] = axes.map(|axis| axis.dot(&point));
                let stretch = (2.0 / (1.0 + up).max(1e-12)).sqrt();
                [stretch * east, stretch * north]
            }
        }
    }

    /// Latitude and longitude in degrees, if the point is on the map.
    pub fn invert(&self, [x, y]: Point) -> Option<(f64, f64)> {
        match self {
            Self::EqualEarth => {
                let theta = (0..3).fold(y / 1.27, |theta, _| {
                    let (height, slope) = height_and_slope(theta);
                    theta - (height - y) / slope
                });
                let (sin, cos) = theta.sin_cos();
                let lon = (SINE_RATIO * x * height_and_slope(theta).1 / cos).to_degrees();
                (sin.abs() <= SINE_RATIO && lon.abs() <= 180.0)
                    .then(|| ((sin / SINE_RATIO).asin().to_degrees(), lon))
            }
            Self::Azimuthal([east, north, up]) => {
                let squared = x * x + y * y;
                let shrink = (1.0 - 0.25 * squared).sqrt();
                let [a, b, c] =
                    [0, 1, 2].map(|k| shrink * (x * east[k] + y * north[k]) + (1.0 - 0.5 * squared) * up[k]);
                (squared < 4.0).then(|| (c.clamp(-1.0, 1.0).asin().to_degrees(), b.atan2(a).to_degrees()))
            }
        }
    }
}

fn height_and_slope(theta: f64) -> (f64, f64) {
    let ([a, b, c, d], square) = (EQUAL_EARTH, theta * theta);
    let sixth = square * square * square;
    (
        theta * (a + b * square + sixth * (c + d * square)),
        a + 3.0 * b * square + sixth * (7.0 * c + 9.0 * d * square),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn projections_keep_area_and_invert() {
        for projection in
            [Projection::EqualEarth, Projection::around(50.0, -80.0), Projection::around(-90.0, 0.0)]
        {
            for (lat, lon) in [(0.0, 0.0), (72.0, -40.0), (-81.0, 170.0), (-15.0, -143.0)] {
                let (at, step) = (projection.project(lat, lon), 1e-5);
                let (east, north) =
                    (projection.project(lat, lon + step), projection.project(lat + step, lon));
                let area = (east[0] - at[0]) * (north[1] - at[1]) - (east[1] - at[1]) * (north[0] - at[0]);
                assert!((area / (step.to_radians().powi(2) * lat.to_radians().cos()) - 1.0).abs() < 1e-4);
                let back = projection.invert(at).unwrap();
                assert!((back.0 - lat).abs() + (back.1 - lon).abs() < 1e-6, "{projection:?} {back:?}");
            }
        }
    }
}
