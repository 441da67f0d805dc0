//! The tides of the anelastic solid Earth (IERS Conventions 2010, section 6.2).

use std::sync::LazyLock;

use nalgebra::{Complex, Vector3};

use super::doodson::{Arguments, Doodson, built_in_table};
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::{Legendre, count, index, legendre_count, legendre_index};
use crate::gravity::field::{C20, TideSystem};

/// The degree and the order of the tide, the degree of the response, and the Love number (table 6.3).
#[expect(clippy::approx_constant, reason = "k22 happens to be close to log10(2)")]
const LOVE_NUMBERS: [(usize, usize, usize, Complex<f64>); 10] = [
    (2, 0, 2, Complex::new(0.30190, 0.0)),
    (2, 1, 2, Complex::new(0.29830, -0.00144)),
    (2, 2, 2, Complex::new(0.30102, -0.00130)),
    (2, 0, 4, Complex::new(-0.00089, 0.0)),
    (2, 1, 4, Complex::new(-0.00080, 0.0)),
    (2, 2, 4, Complex::new(-0.00057, 0.0)),
    (3, 0, 3, Complex::new(0.093, 0.0)),
    (3, 1, 3, Complex::new(0.093, 0.0)),
    (3, 2, 3, Complex::new(0.093, 0.0)),
    (3, 3, 3, Complex::new(0.094, 0.0)),
];

static FREQUENCY_DEPENDENCE: LazyLock<Vec<(Doodson, [f64; 2])>> =
    LazyLock::new(|| built_in_table(include_str!("../data/solid_tides.txt")));

/// What the tides add to a zero-tide field, to degree 4. Each body has its GM and its Earth-fixed position.
pub fn field(bodies: &[(f64, Vector3<f64>)], arguments: &Arguments) -> Vec<f64> {
    let mut field = vec![0.0; count(4)];
    // The Conventions write each change as C − iS.
    let mut add = |degree: usize, order: usize, change: Complex<f64>| {
        field[index(degree, order, Cos)] += change.re;
        if order > 0 {
            field[index(degree, order, Sin)] -= change.im;
        }
    };
    for (gm, position) in bodies {
        for (degree, order, response, love_number) in LOVE_NUMBERS {
            add(response, order, love_number * potential(*gm, position, degree, order));
        }
    }
    for &(wave, [in_phase, out_of_phase]) in FREQUENCY_DEPENDENCE.iter() {
        let change = Complex::new(in_phase, out_of_phase) * Complex::cis(arguments.phase(wave)) * 1e-12;
        add(2, wave.species(), if wave.species() == 1 { -Complex::<f64>::i() * change } else { change });
    }
    // A zero-tide field holds the Earth's response to the permanent tide already.
    field[C20] -= TideSystem::TideFree.shift_to_zero_tide();
    field
}

/// C − iS of the potential with which a body raises tides.
pub fn potential(gm: f64, position: &Vector3<f64>, degree: usize, order: usize) -> Complex<f64> {
    static LEGENDRE: LazyLock<Legendre> = LazyLock::new(|| Legendre::new(3));
    let (distance, mut functions) = (position.norm(), [0.0; legendre_count(3)]);
    LEGENDRE.fill(position.z / distance, position.xy().norm() / distance, &mut functions);
    let size = gm / REFERENCE_GM * (REFERENCE_RADIUS_M / distance).powi(degree as i32 + 1);
    Complex::cis(-(order as f64) * position.y.atan2(position.x))
        * (size * functions[legendre_index(degree, order)] / (2 * degree + 1) as f64)
}
