//! The a-priori field of each day: a static field, and what varies about it.

use crate::earth::time::Date;
use crate::gravity::climatology::Climatology;
use crate::gravity::field::Field;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::add_scaled;

pub struct Reference {
    /// Those that are estimated.
    pub degrees: Degrees,
    static_field: Option<Field>,
    /// Relative to the static field.
    climatology: Option<Climatology>,
}

impl Reference {
    /// The static field must reach the highest of `degrees`.
    pub fn new(degrees: Degrees, static_field: Option<Field>, climatology: Option<Climatology>) -> Self {
        Self { degrees, static_field, climatology }
    }

    pub fn static_field(&self) -> Option<&Field> {
        self.static_field.as_ref()
    }

    /// What is added to the static field at the day's noon, in the order of `degrees`.
    pub fn variation(&self, date: Date) -> Vec<f64> {
        match &self.climatology {
            Some(climatology) => climatology.at(date.days() + 0.5),
            None => vec![0.0; self.degrees.count()],
        }
    }

    /// The static field and the variation together.
    pub fn apriori(&self, date: Date) -> Vec<f64> {
        let mut apriori = self.variation(date);
        if let Some(field) = &self.static_field {
            add_scaled(
                &mut apriori,
                1.0,
                &field.coefficients[self.degrees.offset()..][..self.degrees.count()],
            );
        }
        apriori
    }
}
