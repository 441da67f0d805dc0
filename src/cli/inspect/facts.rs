//! What is known of a file, for people and for scripts.

use serde_json::{Map, Value};

use crate::earth::time::{Date, Span};
use crate::gravity::processing::Processing;

/// Longer lists are cut in the text form.
const LISTED: usize = 12;

pub struct Facts {
    format: String,
    facts: Map<String, Value>,
    /// Each completes "assumed that ...".
    assumptions: Vec<String>,
}

impl Facts {
    pub fn new(format: impl Into<String>) -> Self {
        Self { format: format.into(), facts: Map::new(), assumptions: Vec::new() }
    }

    /// `key` is in snake case and ends in the unit, if there is one. A value of `None` is left out.
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.facts.extend(Some((key.to_owned(), value.into())).filter(|(_, value)| !value.is_null()));
        self
    }

    /// `start` and `end` (exclusive) of what the spans cover, if there are any.
    pub fn covering(self, spans: impl IntoIterator<Item = Span>) -> Self {
        let whole = Span::covering(spans);
        let date = |time| Date::from_days(time).to_string();
        self.with("start", whole.map(|span| date(span.start))).with("end", whole.map(|span| date(span.end)))
    }

    /// Those parts of the record that are known.
    pub fn processed(self, record: &Processing) -> Self {
        self.with("centre", record.centre())
            .with("release", record.release())
            .with("smoothing", record.filter.clone())
            .with("corrections", record.corrections())
            .with("pole_tide", record.lacks_pole_tide_correction.then_some("not corrected"))
            .with("baseline", record.baseline.clone())
    }

    /// Adds what the reader took for granted.
    pub fn assuming(mut self, assumptions: Vec<String>) -> Self {
        self.assumptions.extend(assumptions);
        self
    }

    pub fn json(self, file: &str) -> String {
        let last =
            (!self.assumptions.is_empty()).then(|| ("assumptions".to_owned(), self.assumptions.into()));
        let first = [("file".to_owned(), file.into()), ("format".to_owned(), self.format.into())];
        format!("{}\n", Value::Object(first.into_iter().chain(self.facts).chain(last).collect()))
    }

    pub fn text(&self, file: &str) -> String {
        let width = self.facts.keys().map(String::len).max().unwrap_or(0);
        let facts = self.facts.iter().map(|(key, value)| format!("  {key:width$}  {}", shown(value)));
        let assumptions = self.assumptions.iter().map(|what| format!("  assumed that {what}"));
        // Names from inside a file must not steer the terminal.
        let lines = std::iter::once(format!("{file}: {}", self.format)).chain(facts).chain(assumptions);
        lines.map(|line| line.replace(char::is_control, " ") + "\n").collect()
    }
}

fn shown(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Bool(holds) => if *holds { "yes" } else { "no" }.to_owned(),
        Value::Array(items) => {
            let more = (items.len() > LISTED).then(|| format!("and {} more", items.len() - LISTED));
            items.iter().take(LISTED).map(shown).chain(more).collect::<Vec<_>>().join(", ")
        }
        other => match other.as_f64() {
            Some(number) if number.abs() >= 1e10 => format!("{number:e}"),
            Some(number) => number.to_string(),
            None => other.to_string(),
        },
    }
}
