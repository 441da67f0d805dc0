//! Desai's model of the ocean pole tide, as the IERS gives it in desaiscopolecoef.txt.

use std::path::Path;

use crate::error::{Error, Result};
use crate::formats::field_file::{Collector, Record, Words};
use crate::formats::text::limits::MAX_DEGREE;
use crate::formats::text::{Lines, is_comment, non_data};
use crate::orbit::tides::pole::PoleTide;

const COLUMNS: &str = "n m Anm (Real) Bnm (Real) Anm (Imaginary) Bnm (Imaginary)";

pub fn is_head(head: &str) -> bool {
    head.lines().any(is_title)
}

fn is_title(text: &str) -> bool {
    let letters = |text: &str| text.to_ascii_lowercase().replace(|c: char| !c.is_ascii_alphabetic(), "");
    text.contains('(') && letters(text) == letters(COLUMNS)
}

/// The tide up to `max_degree`, and the degree of the file.
pub fn read(path: &Path, max_degree: usize) -> Result<(PoleTide, usize)> {
    let mut lines = Lines::open(path)?;
    let head = lines.head()?;
    if !is_head(&head) {
        let expected = format!("is not the IERS's ocean pole tide, whose columns are {COLUMNS}");
        return Err(Error::in_file(path, non_data(&head).unwrap_or(&expected)));
    }
    let mut parts = [(); 2].map(|()| Collector::new(None, Some(max_degree)));
    while let Some(line) = lines.next_filled()? {
        if is_comment(line.text) || is_title(line.text) {
            continue;
        }
        let words = Words::of(line.text);
        let &[degree, order, a_real, b_real, a_imaginary, b_imaginary] = words.as_slice() else {
            return Err(line.error(format!("expected six numbers: {COLUMNS}")));
        };
        let (degree, order) = (line.integer(degree, "the degree")?, line.integer(order, "the order")?);
        if order > degree || degree > MAX_DEGREE {
            return Err(line.error(format!("there is no coefficient of degree {degree} and order {order}")));
        }
        parts[1].check_last_word(&line, b_imaginary)?;
        for (part, [a, b]) in parts.iter_mut().zip([[a_real, b_real], [a_imaginary, b_imaginary]]) {
            let values = [line.float(a, "Anm")?, line.float(b, "Bnm")?];
            if values.iter().any(|value| value.abs() > 1.0) {
                return Err(line.error("the coefficients are too large: none of this model reaches 1"));
            }
            part.add(&line, Record { degree, order, values, sigmas: [0.0; 2] })?;
        }
    }
    let [real, imaginary] = parts.map(|part| part.finish(path, None));
    let ((real, degree), (imaginary, _)) = (real?, imaginary?);
    Ok((PoleTide::ocean(&real.coefficients, &imaginary.coefficients), degree))
}
