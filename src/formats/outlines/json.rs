//! A JSON document whose lists of coordinates are packed. `serde_json::Value` takes ten times the memory for them.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Number;

use crate::formats::text::quoted;

pub(super) enum Json {
    Null,
    Flag,
    Number(Number),
    Text(String),
    /// A list that starts with two numbers. Any further values, such as a height, are dropped.
    Position([f64; 2]),
    /// A list of positions.
    Ring(Vec<[f64; 2]>),
    List(Vec<Json>),
    Object(Vec<(String, Json)>),
}

impl Json {
    /// Moves a member out of an object. One that is absent reads as null.
    pub fn take(&mut self, key: &str) -> Self {
        let Self::Object(members) = self else { return Self::Null };
        let member = members.iter_mut().rfind(|member| member.0 == key);
        member.map_or(Self::Null, |member| std::mem::replace(&mut member.1, Self::Null))
    }

    /// A string or a number, as text.
    pub fn text(&self) -> Option<String> {
        match self {
            Self::Text(text) => Some(text.trim().to_owned()),
            Self::Number(number) => Some(number.to_string()),
            _ => None,
        }
    }

    /// What the value is, for a message.
    pub fn described(&self) -> String {
        match self {
            Self::Null => "nothing".into(),
            Self::Flag => "true or false".into(),
            Self::Number(number) => number.to_string(),
            Self::Text(text) => quoted(text),
            Self::Position([x, y]) => format!("[{x}, {y}]"),
            Self::List(items) if !items.is_empty() => {
                format!("a list that starts with {}", items[0].described())
            }
            Self::Ring(_) | Self::List(_) => "a list".into(),
            Self::Object(_) => "an object".into(),
        }
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(JsonVisitor)
    }
}

/// Fails where `Vec::push` would abort the program.
fn push<T, E: Error>(items: &mut Vec<T>, item: T) -> Result<(), E> {
    items.try_reserve(1).map_err(|_| E::custom("it does not fit in the memory at hand"))?;
    items.push(item);
    Ok(())
}

struct JsonVisitor;

impl<'de> Visitor<'de> for JsonVisitor {
    type Value = Json;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Json, E> {
        Ok(Json::Flag)
    }

    fn visit_i64<E>(self, number: i64) -> Result<Json, E> {
        Ok(Json::Number(number.into()))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Json, E> {
        Ok(Json::Number(number.into()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Json, E> {
        Ok(Number::from_f64(number).map_or(Json::Null, Json::Number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json, E> {
        Ok(Json::Text(text.to_owned()))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Json, A::Error> {
        let mut members = Vec::new();
        while let Some(member) = map.next_entry()? {
            push(&mut members, member)?;
        }
        Ok(Json::Object(members))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut sequence: A) -> Result<Json, A::Error> {
        let (mut ring, mut next) = (Vec::new(), sequence.next_element()?);
        while let Some(Json::Position(position)) = next {
            push(&mut ring, position)?;
            next = sequence.next_element()?;
        }
        let Some(first) = next else {
            ring.shrink_to_fit();
            return Ok(if ring.is_empty() { Json::List(Vec::new()) } else { Json::Ring(ring) });
        };
        let second = sequence.next_element()?;
        if let (true, Json::Number(x), Some(Json::Number(y))) = (ring.is_empty(), &first, &second) {
            while sequence.next_element::<IgnoredAny>()?.is_some() {}
            return Ok(Json::Position([x, y].map(|number| number.as_f64().unwrap_or(f64::NAN))));
        }
        // The last position before a fault in a ring stays, so that the rest cannot pass for a list of rings.
        let (mut items, mut next) = (vec![first], second);
        items.extend(ring.pop().map(Json::Position));
        while let Some(item) = next {
            push(&mut items, item)?;
            next = sequence.next_element()?;
        }
        Ok(Json::List(items))
    }
}
