//! The attributes of a netCDF file or variable, held in memory.

use netcdf::{Attribute, AttributeValue};

/// These describe one file's values, and would keep the files of a series from sharing one description.
const STATISTICS: [&str; 3] = ["vmin", "vmax", "actual_range"];

/// Letter case in names is ignored: CSR spells `Units` with a capital.
#[derive(Clone, Debug, Default)]
pub struct Attributes(Vec<(String, Value)>);

#[derive(Clone, Debug)]
enum Value {
    Text(String),
    Whole(Vec<f64>),
    Real(Vec<f64>),
}

impl Attributes {
    pub fn read<'a>(attributes: impl Iterator<Item = Attribute<'a>>) -> Self {
        let kept = attributes.filter(|attribute| !STATISTICS.contains(&attribute.name()));
        let named =
            |attribute: Attribute| Some((attribute.name().into(), Value::of(attribute.value().ok()?)));
        Self(kept.filter_map(named).collect())
    }

    fn get(&self, name: &str) -> Option<&Value> {
        self.0.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        match self.get(name)? {
            Value::Text(text) => Some(text),
            Value::Whole(_) | Value::Real(_) => None,
        }
    }

    /// Empty if the attribute is absent or holds text.
    pub fn numbers(&self, name: &str) -> &[f64] {
        match self.get(name) {
            Some(Value::Whole(numbers) | Value::Real(numbers)) => numbers,
            Some(Value::Text(_)) | None => &[],
        }
    }

    /// The first number, which may also be written as text.
    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied().or_else(|| self.text(name)?.parse().ok())
    }

    pub(super) fn has_whole_type(&self, name: &str) -> bool {
        matches!(self.get(name), Some(Value::Whole(_)))
    }

    /// The name and the text of each attribute that holds text or one number.
    pub fn in_words(&self) -> Vec<(String, String)> {
        let words = |(name, value): &(String, Value)| match value {
            Value::Text(text) => Some((name.clone(), text.clone())),
            Value::Whole(numbers) | Value::Real(numbers) => {
                (numbers.len() == 1).then(|| (name.clone(), numbers[0].to_string()))
            }
        };
        self.0.iter().filter_map(words).collect()
    }
}

impl PartialEq for Attributes {
    /// Numbers are compared bit by bit, since NaN is a common fill value.
    fn eq(&self, other: &Self) -> bool {
        let same = |(a, b): (&(String, Value), &(String, Value))| match (&a.1, &b.1) {
            _ if a.0 != b.0 => false,
            (Value::Text(a), Value::Text(b)) => a == b,
            (Value::Whole(a), Value::Whole(b)) | (Value::Real(a), Value::Real(b)) => {
                a.iter().map(|a| a.to_bits()).eq(b.iter().map(|b| b.to_bits()))
            }
            _ => false,
        };
        self.0.len() == other.0.len() && self.0.iter().zip(&other.0).all(same)
    }
}

impl Value {
    fn of(value: AttributeValue) -> Self {
        let trimmed = |text: &str| Self::Text(text.trim_matches([' ', '\0']).into());
        macro_rules! widen {
            ($($kind:ident: $one:ident $many:ident),*) => {
                match value {
                    $(AttributeValue::$one(number) => Self::$kind(vec![number as f64]),
                    AttributeValue::$many(all) => Self::$kind(all.into_iter().map(|n| n as f64).collect()),)*
                    AttributeValue::Str(text) => trimmed(&text),
                    AttributeValue::Strs(texts) => trimmed(&texts.join(" ")),
                }
            };
        }
        widen!(Whole: Uchar Uchars, Whole: Schar Schars, Whole: Ushort Ushorts, Whole: Short Shorts,
            Whole: Uint Uints, Whole: Int Ints, Whole: Ulonglong Ulonglongs, Whole: Longlong Longlongs,
            Real: Float Floats, Real: Double Doubles)
    }
}
