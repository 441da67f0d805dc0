//! Weighted least squares of a trend and seasons, with an acceleration, steps and the tidal alias on request.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::seasonal::{MAX_TERMS, SeasonalModel, Terms, design_row};
use crate::earth::time::{Date, Span};

/// The period at which GRACE samples errors of the S2 tide (Ray et al. 2003).
pub const ALIAS_DAYS: f64 = 161.0;
/// A term is dropped if the other terms leave less than this share of its sum of squares unexplained.
const LEAST_OWN_SHARE: f64 = 1e-3;

/// What is fitted beside a bias, a trend and the annual and semi-annual cycles.
#[derive(Clone, Debug, Default)]
pub struct FitOptions {
    /// Each epoch counts by the inverse of its variance.
    pub weighted: bool,
    pub acceleration: bool,
    pub alias: bool,
    pub steps: Vec<Date>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Term {
    Bias,
    /// Per year, at the mean time.
    Trend,
    /// The cosine, which the sine follows. So it is for the other cycles too.
    Annual,
    SemiAnnual,
    /// The second derivative, per year squared.
    Acceleration,
    Alias,
    Step(Date),
}

/// The columns of the terms that the epochs determine.
pub struct Design {
    /// The term of each column.
    terms: Vec<Term>,
    pub matrix: DMatrix<f64>,
    pub mean_time: f64,
}

impl Design {
    pub fn new(spans: &[Span], options: &FitOptions) -> Self {
        let times: Vec<f64> = spans.iter().map(|span| span.mid()).collect();
        let mean_time = times.iter().sum::<f64>() / times.len() as f64;
        let seasonal = SeasonalModel::new(&times, Terms::SemiAnnual).terms();
        let rows: Vec<_> = times.iter().map(|&time| design_row(time, mean_time)).collect();
        let usual: [Term; MAX_TERMS] =
            [Term::Bias, Term::Trend, Term::Annual, Term::Annual, Term::SemiAnnual, Term::SemiAnnual];
        let mut design = Self {
            terms: usual[..seasonal.count()].into(),
            matrix: DMatrix::from_fn(times.len(), seasonal.count(), |epoch, term| rows[epoch][term]),
            mean_time,
        };
        let column = |value: &dyn Fn(&Span) -> f64| spans.iter().map(value).collect::<Vec<f64>>();
        for &date in &options.steps {
            // An epoch that holds the date has the step for the rest of its span.
            let after = Span::between(Some(date), None);
            design.add(Term::Step(date), &[column(&|span| span.overlap(after) / span.length())]);
        }
        if options.acceleration {
            let parabola = |span: &Span| 0.5 * ((span.mid() - mean_time) / DAYS_PER_YEAR).powi(2);
            design.add(Term::Acceleration, &[column(&parabola)]);
        }
        // The alias cannot be told from the semi-annual cycle in less than the period of their beat.
        let beat_days = 1.0 / (1.0 / ALIAS_DAYS - 2.0 / DAYS_PER_YEAR);
        if options.alias && Span::covering(spans.iter().copied()).is_some_and(|all| all.length() >= beat_days)
        {
            let angle = |span: &Span| TAU * span.mid() / ALIAS_DAYS;
            design.add(Term::Alias, &[column(&|span| angle(span).cos()), column(&|span| angle(span).sin())]);
        }
        design
    }

    /// Adds the term's columns if each has a part that the columns before it cannot make.
    fn add(&mut self, term: Term, columns: &[Vec<f64>]) {
        let (epochs, before) = self.matrix.shape();
        let width = before + columns.len();
        if epochs < width {
            return;
        }
        let values: Vec<f64> = self.matrix.iter().chain(columns.iter().flatten()).copied().collect();
        let wider = DMatrix::from_vec(epochs, width, values);
        let normal = wider.tr_mul(&wider);
        let Some(factor) = normal.clone().cholesky().map(|factor| factor.unpack()) else { return };
        // A step next to the record's start is nearly the bias, yet one epoch before it determines it.
        let least = |at: usize| match term {
            Term::Step(_) => LEAST_OWN_SHARE,
            _ => LEAST_OWN_SHARE * normal[(at, at)],
        };
        if (before..width).all(|at| factor[(at, at)].powi(2) > least(at)) {
            self.terms.resize(width, term);
            self.matrix = wider;
        }
    }

    /// The term's first column, if it is fitted.
    pub fn column_of(&self, term: Term) -> Option<usize> {
        self.terms.iter().position(|&fitted| fitted == term)
    }

    /// (AᵀPA)⁻¹AᵀP, which turns values into parameters, for weights P = 1/σ². It is NaN if there is no solution.
    pub fn estimator(&self, sigmas: &[f64]) -> DMatrix<f64> {
        let (epochs, width) = self.matrix.shape();
        let weighted =
            DMatrix::from_fn(width, epochs, |term, epoch| self.matrix[(epoch, term)] / sigmas[epoch].powi(2));
        match (&weighted * &self.matrix).cholesky() {
            Some(factor) => factor.solve(&weighted),
            None => DMatrix::repeat(width, epochs, f64::NAN),
        }
    }
}

/// The elements of `column` at `epochs`.
pub fn gather(column: &[f64], epochs: &[usize]) -> DVector<f64> {
    DVector::from_iterator(epochs.len(), epochs.iter().map(|&epoch| column[epoch]))
}
