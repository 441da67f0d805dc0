//! The atmosphere's side of potential evaporation, which depends on a member's temperature alone.

use std::f64::consts::{LOG2_E, PI};
use std::sync::LazyLock;

use super::Day;
use crate::linalg::lanes::{Lanes, Pack, Pair, WIDTH};

/// The places in [`Air`].
pub const NET_LONGWAVE: usize = 0;
/// Potential evaporation for each W/m² of net radiation, and for each unit of roughness.
pub const RADIATIVE: usize = 1;
pub const AERODYNAMIC: usize = 2;
/// k/(1 + k) times the daytime wind, k being the psychrometric constant over the slope.
pub const COUPLING: usize = 3;

pub type Air = [Pack; 4];

/// Chebyshev's eight nodes in −1..1, and the powers of each one's Lagrange polynomial.
static NODES: LazyLock<(Pack, [Pack; WIDTH])> = LazyLock::new(|| {
    let nodes: [f64; WIDTH] = std::array::from_fn(|node| (PI * (node as f64 + 0.5) / WIDTH as f64).cos());
    let lagrange = |own: f64| {
        let times_factor = |powers: [f64; WIDTH], &other: &f64| {
            let raised = |power: usize| power.checked_sub(1).map_or(0.0, |lower| powers[lower]);
            std::array::from_fn(|power| (raised(power) - other * powers[power]) / (own - other))
        };
        let one = std::array::from_fn(|power| f64::from(power == 0));
        Pack(nodes.iter().filter(|&&other| other != own).fold(one, times_factor))
    };
    (Pack(nodes), nodes.map(lagrange))
});

/// The air of one day as polynomials in the warming. One pack gives the eight values that fix them, and
/// all members then cost a quarter of what the equations would. Over ±7 K they are good to 1e-8.
pub struct AirOfDay {
    powers: Air,
    per_kelvin: f64,
}

impl AirOfDay {
    /// For members that are at most `reach` K warmer or colder than `day`. With 0 it is exact.
    #[inline(always)]
    pub fn new<L: Lanes>(day: &Day, reach: f64) -> Self {
        let (nodes, polynomials) = &*NODES;
        let values = exact(day, L::load(nodes) * reach);
        let mut powers = [Pack::ZERO; 4];
        for (powers, values) in powers.iter_mut().zip(values) {
            let mut sum = L::splat(0.0);
            for node in 1..WIDTH {
                sum = L::load(&polynomials[node]).mul_add(L::splat(values.0[node] - values.0[0]), sum);
            }
            *powers = sum.pack();
            powers.0[0] += values.0[0];
        }
        Self { powers, per_kelvin: if reach > 0.0 { reach.recip() } else { 0.0 } }
    }

    #[inline(always)]
    pub fn at<L: Lanes>(&self, warming: L) -> Air {
        let (x, mut sums) = (warming * self.per_kelvin, [L::splat(0.0); 4]);
        for part in 0..4 {
            sums[part] = L::splat(self.powers[part].0[WIDTH - 1]);
        }
        for power in (0..WIDTH - 1).rev() {
            for part in 0..4 {
                sums[part] = sums[part].mul_add(x, L::splat(self.powers[part].0[power]));
            }
        }
        [sums[0].pack(), sums[1].pack(), sums[2].pack(), sums[3].pack()]
    }
}

#[inline(always)]
fn exact<L: Lanes>(day: &Day, warming: L) -> Air {
    let celsius = Pair::both(warming) + [day.tmin + 0.75 * (day.tmax - day.tmin), day.tmin];
    let Pair(saturation, vapour) = (celsius * (17.27 * LOG2_E) / (celsius + 237.3)).exp2() * 610.8;
    let (daytime, daylight) = (celsius.0, day.daylight);
    let wind = day.wind * (1.0 - 0.25 * (1.0 - daylight)) / daylight;
    let kelvin = daytime + 273.16;
    let emissivity = ((vapour / kelvin).log2() * 0.14).exp2() * 0.65;
    // k times the saturation pressure.
    let psychrometric = ((daytime * (1.0 / (187.0 * 187.0)) + 1.0 / 107.0) * daytime + 1.0)
        * ((vapour + 6.36 * day.pressure) * 1.4e-3);
    let per_pressure = (saturation + psychrometric).recip();
    let to_mm = (daytime * 4.27e-5 + 0.03449) * daylight * per_pressure;
    let drying = (daytime * (1.0 / 209.1) + 1.0)
        * (vapour * -0.417 + day.pressure)
        * ((saturation - vapour) * (0.176 * daylight * wind));
    [
        ((emissivity - 1.0) * ((kelvin * kelvin) * (kelvin * kelvin) * 5.67e-8)).pack(),
        (to_mm * saturation).pack(),
        (to_mm * drying).pack(),
        (psychrometric * per_pressure * wind).pack(),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::lanes::{Kernel, dispatch};

    struct LargestMiss(Day);

    impl Kernel for LargestMiss {
        type Output = f64;

        #[inline(always)]
        fn run<L: Lanes>(self) -> f64 {
            let warming = L::load(&Pack([-7.0, -6.2, -3.0, 0.0, 0.4, 2.5, 5.0, 7.0]));
            let (found, expected) = (AirOfDay::new::<L>(&self.0, 7.0).at(warming), exact(&self.0, warming));
            let pairs = found.iter().flat_map(|pack| pack.0).zip(expected.iter().flat_map(|pack| pack.0));
            pairs.map(|(found, expected)| (found / expected - 1.0).abs()).fold(0.0, f64::max)
        }
    }

    #[test]
    fn the_polynomials_match_the_equations() {
        for tmin in [-40.0, -10.0, 10.0, 30.0] {
            let day =
                Day { tmin, tmax: tmin + 12.0, wind: 3.0, pressure: 9e4, daylight: 0.4, ..Day::default() };
            let miss = dispatch(LargestMiss(day));
            assert!(miss < 1e-8, "{miss} at {tmin}");
        }
    }
}
