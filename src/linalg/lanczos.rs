//! The Lanczos matrix that conjugate gradients build on their way.

pub struct Step {
    /// The step length α.
    pub alpha: f64,
    /// rᵀ M⁻¹ r before the step.
    pub residual_energy: f64,
}

/// The smallest and largest Ritz values of the preconditioned operator after `steps`.
pub fn extreme_eigenvalues(steps: &[Step]) -> (f64, f64) {
    // T_jj = 1/α_j + β_j/α_(j−1) and T_(j,j−1)² = β_j/α_(j−1)², with β_j the ratio of energies.
    let mut rows = vec![(1.0 / steps[0].alpha, 0.0)];
    for pair in steps.windows(2) {
        let coupling = pair[1].residual_energy / pair[0].residual_energy / pair[0].alpha;
        rows.push((1.0 / pair[1].alpha + coupling, coupling / pair[0].alpha));
    }
    let trace = rows.iter().map(|row| row.0).sum();
    (eigenvalue(&rows, 0, trace), eigenvalue(&rows, rows.len() - 1, trace))
}

/// The eigenvalue with `rank` smaller ones, by bisection on the count of negative pivots.
fn eigenvalue(rows: &[(f64, f64)], rank: usize, bound: f64) -> f64 {
    let (mut low, mut high) = (0.0, bound);
    for _ in 0..100 {
        let shift = 0.5 * (low + high);
        let mut pivot = 1.0;
        let below = rows.iter().filter(|(diagonal, coupling_squared)| {
            pivot = diagonal - shift - coupling_squared / pivot;
            pivot < 0.0
        });
        if below.count() > rank { high = shift } else { low = shift }
    }
    high
}
