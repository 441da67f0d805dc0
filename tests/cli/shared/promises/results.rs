//! Holds today's result to a release's. It may have more, but must have all that the release wrote.

use netcdf::types::{FloatType, NcVariableType};
use netcdf::{Attribute, Variable};
use toml::{Table, Value};

use super::coasts::Coasts;
use crate::support::ResultFile;

/// Of a variable's largest value. It leaves room for another processor's rounding, and for another number of ranks.
const TOLERANCE: f64 = 1e-8;

/// Each way in which `today` falls short of `released`.
pub fn shortfalls(today: &ResultFile, released: &ResultFile) -> Vec<String> {
    let mut faults = missing(today.0.attributes(), released.0.attributes());
    let groups: Vec<_> = released.0.groups().unwrap().collect();
    let in_groups = groups.iter().flat_map(|group| {
        group.variables().map(|variable| (format!("{}/{}", group.name(), variable.name()), variable))
    });
    for (name, old) in released.0.variables().map(|variable| (variable.name(), variable)).chain(in_groups) {
        let coasts = Coasts::of(today, released, &name);
        let compare = |new| differences(&new, &old, coasts.as_ref());
        let found = today.0.variable(&name).map_or(vec!["is gone".into()], compare);
        faults.extend(found.into_iter().map(|fault| format!("{name}: {fault}")));
    }
    if released.0.attribute("config").is_some() {
        let [new, old] =
            [today, released].map(|file| Value::from(file.text("config").parse::<Table>().unwrap()));
        if !holds(&new, &old) {
            faults.push(format!("the settings with their defaults were {old}, and are {new}"));
        }
    }
    faults
}

fn missing<'a>(
    new: impl Iterator<Item = Attribute<'a>>,
    old: impl Iterator<Item = Attribute<'a>>,
) -> Vec<String> {
    let names: Vec<String> = new.map(|attribute| attribute.name().into()).collect();
    let gone = old.filter(|attribute| names.iter().all(|name| name != attribute.name()));
    gone.map(|attribute| format!("the attribute {} is gone", attribute.name())).collect()
}

fn differences(new: &Variable, old: &Variable, coasts: Option<&Coasts>) -> Vec<String> {
    let layout = |variable: &Variable| {
        let axes: Vec<_> = variable.dimensions().iter().map(|axis| (axis.name(), axis.len())).collect();
        format!("{:?} over {axes:?} in {:?}", variable.vartype(), variable.attribute_value("units"))
    };
    if layout(new) != layout(old) {
        return vec![format!("was {}, and is {}", layout(old), layout(new))];
    }
    let tolerance = match old.vartype() {
        NcVariableType::Float(FloatType::F32) => f32::EPSILON.into(),
        NcVariableType::Float(_) | NcVariableType::Int(_) => TOLERANCE,
        _ => return missing(new.attributes(), old.attributes()),
    };
    let [found, expected] = [new, old].map(|variable| variable.get_values::<f64, _>(..).unwrap());
    let [found, expected] =
        [found, expected].map(|values| coasts.map_or(values.clone(), |coasts| coasts.pooled(&values)));
    let finite = expected.iter().filter(|value| value.is_finite());
    let allowed = tolerance * finite.fold(0.0, |largest, value| value.abs().max(largest));
    let agree = |a: f64, b: f64| a == b || (a - b).abs() <= allowed || (a.is_nan() && b.is_nan());
    let first = found.iter().zip(&expected).find(|(found, expected)| !agree(**found, **expected));
    let changed = first.map(|(found, expected)| format!("{expected} has become {found}"));
    missing(new.attributes(), old.attributes()).into_iter().chain(changed).collect()
}

/// Whether `new` has every setting of `old`, with the same value.
fn holds(new: &Value, old: &Value) -> bool {
    match old {
        Value::Table(table) => table.iter().all(|(key, old)| new.get(key).is_some_and(|new| holds(new, old))),
        _ => new == old,
    }
}

#[test]
fn other_numbers_other_settings_and_lost_variables_are_noticed() {
    let files = super::release::Release::all()[0].files();
    let against = |name| shortfalls(&files.result(name), &files.result("mascon.nc")).join("\n");
    let (unconverged, plain) = (against("mascon-unfinished/job.nc"), against("mascon-fields.nc"));
    assert!(unconverged.contains("has become") && unconverged.contains("the settings"), "{unconverged}");
    assert!(plain.contains("truth_lwe: is gone") && plain.contains("lambda_ocean is gone"), "{plain}");
}
