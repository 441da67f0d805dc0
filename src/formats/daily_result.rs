//! The Stokes coefficients in a result of `geomass daily`, read one day at a time.

use super::result_reader::ResultReader;
use super::text::limits::MAX_DEGREE;
use crate::earth::harmonics::Harmonic;
use crate::earth::time::Span;
use crate::error::Result;
use crate::gravity::field::Field;

pub struct DailyResult {
    file: ResultReader,
    pub spans: Vec<Span>,
    pub max_degree: usize,
}

impl DailyResult {
    pub fn is_in(file: &ResultReader) -> bool {
        file.has("clm") && file.has("slm")
    }

    pub fn new(file: ResultReader) -> Result<Self> {
        let spans = file.spans()?;
        let side = file.shape("clm")?.last().copied().filter(|side| (3..=MAX_DEGREE + 1).contains(side));
        let side = side.ok_or_else(|| file.error("clm does not run over time, degree and order"))?;
        for name in ["clm", "slm", "clm_sigma", "slm_sigma"].into_iter().filter(|name| file.has(name)) {
            file.check_shape(name, &[spans.len(), side, side])?;
        }
        Ok(Self { file, spans, max_degree: side - 1 })
    }

    /// Degrees 0 and 1, which the job does not estimate, are zero. So are sigmas that it did not compute.
    pub fn field(&self, day: usize) -> Result<Field> {
        let mut field = Field::zeros(2, self.max_degree, Some(self.spans[day]));
        self.fill(["clm", "slm"], day, &mut field.coefficients)?;
        if self.file.has("clm_sigma") {
            self.fill(["clm_sigma", "slm_sigma"], day, &mut field.sigmas)?;
        }
        Ok(field)
    }

    fn fill(&self, names: [&str; 2], day: usize, values: &mut [f64]) -> Result<()> {
        let squares = [self.file.slice(names[0], &[day])?, self.file.slice(names[1], &[day])?];
        for (place, value) in values.iter_mut().enumerate().skip(4) {
            let harmonic @ Harmonic { degree, order, sine } = Harmonic::at(place);
            *value = squares[usize::from(sine)][degree * (self.max_degree + 1) + order];
            if !value.is_finite() {
                return Err(self.file.error(format!("{harmonic} is missing for {}", self.spans[day])));
            }
        }
        Ok(())
    }
}
