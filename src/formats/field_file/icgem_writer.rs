//! Fields as ICGEM `gfc` text.

use std::fmt::Write;

use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M, SECONDS_PER_DAY};
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::index;
use crate::earth::time::Date;
use crate::formats::provenance::RECORD_HEADING;
use crate::formats::version::FORMAT_VERSION;
use crate::gravity::field::Field;
use crate::gravity::processing::Processing;

/// `description` is one line of prose above the header, and the field's record follows it. The span goes into two keywords of our own,
/// which other readers skip; its end is exclusive.
pub fn icgem_text(field: &Field, model_name: &str, description: &str) -> String {
    let has_sigmas = field.sigmas.iter().any(|&sigma| sigma > 0.0);
    let mut keywords = vec![
        ("product_type", "gravity_field".to_owned()),
        ("modelname", model_name.replace(|c: char| c.is_whitespace() || c.is_control(), "_")),
        ("earth_gravity_constant", format!("{REFERENCE_GM:e}")),
        ("radius", format!("{REFERENCE_RADIUS_M:e}")),
        ("max_degree", field.max_degree.to_string()),
        ("norm", "fully_normalized".to_owned()),
        ("tide_system", "zero_tide".to_owned()),
        ("errors", if has_sigmas { "formal" } else { "no" }.to_owned()),
        ("format_version", FORMAT_VERSION.to_string()),
    ];
    if let Some(span) = field.span {
        keywords.extend([
            ("time_coverage_start", timestamp(span.start)),
            ("time_coverage_end", timestamp(span.end)),
        ]);
    }
    let mut text = format!("{}\n\n", description.replace(char::is_control, " "));
    if *field.processing != Processing::default() {
        let _ = writeln!(text, "{RECORD_HEADING}");
        for (key, value) in field.processing.attributes() {
            let _ = writeln!(text, "  {key}: {}", value.replace(char::is_control, " "));
        }
        text.push('\n');
    }
    let _ = writeln!(text, "begin_of_head {}", "=".repeat(50));
    for (key, value) in keywords {
        let _ = writeln!(text, "{key:<23}{value}");
    }
    let sigma_titles = if has_sigmas { "                sigma C      sigma S" } else { "" };
    let _ = writeln!(
        text,
        "key    L    M  C                       S{sigma_titles}\nend_of_head {}",
        "=".repeat(52)
    );
    for degree in 0..=field.max_degree {
        for order in 0..=degree {
            let pair = |values: &[f64]| {
                [
                    values[index(degree, order, Cos)],
                    if order > 0 { values[index(degree, order, Sin)] } else { 0.0 },
                ]
            };
            let _ = write!(text, "gfc {degree:4} {order:4}");
            pair(&field.coefficients).into_iter().for_each(|value| push_number(&mut text, value, 16));
            if has_sigmas {
                pair(&field.sigmas).into_iter().for_each(|sigma| push_number(&mut text, sigma, 5));
            }
            text.push('\n');
        }
    }
    text
}

/// In columns, with the signed two-digit exponent that C and Fortran print.
fn push_number(text: &mut String, value: f64, decimals: usize) {
    let plain = format!("{value:.decimals$e}");
    let (mantissa, exponent) = plain.split_once('e').unwrap_or((&plain, "0"));
    let _ = write!(text, " {mantissa:>0$}e{1:+03}", decimals + 3, exponent.parse().unwrap_or(0));
}

fn timestamp(time: f64) -> String {
    let (day, second) = {
        let seconds = (time * SECONDS_PER_DAY).round();
        (Date::from_days(seconds / SECONDS_PER_DAY), seconds.rem_euclid(SECONDS_PER_DAY) as u32)
    };
    format!("{day}T{:02}:{:02}:{:02}", second / 3600, second / 60 % 60, second % 60)
}
