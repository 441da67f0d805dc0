//! Numbers as a page shows them.

const MISSING: &str = "n/a";

/// Three significant figures, or all the whole digits.
pub fn number(value: f64) -> String {
    match value.abs() {
        size if !size.is_finite() => MISSING.into(),
        0.0 => "0".into(),
        size if !(1e-3..1e7).contains(&size) => format!("{value:.2e}"),
        size => with_decimals(value, decimals_for(size, 3)),
    }
}

/// The error to two figures and the value to the same place; the value alone if the error is unknown.
pub fn with_error(value: f64, sigma: f64) -> String {
    if !(value.is_finite() && sigma.is_finite() && sigma > 0.0) {
        return number(value);
    }
    if !(1e-5..1e7).contains(&sigma) {
        return format!("{} ± {sigma:.1e}", number(value));
    }
    let decimals = decimals_for(sigma, 2);
    format!("{} ± {sigma:.decimals$}", with_decimals(value, decimals))
}

/// The same for an error that is itself uncertain by a fifth: two figures only if the first is 1 or 2.
pub fn with_supported_digits(value: f64, sigma: f64) -> String {
    if !(value.is_finite() && (1e-5..1e7).contains(&sigma)) {
        return with_error(value, sigma);
    }
    let first_place = sigma.log10().floor() as i32;
    let last_place = first_place - i32::from(sigma < 2.95 * 10.0_f64.powi(first_place));
    let unit = 10.0_f64.powi(last_place);
    let [value, sigma] = [value, sigma]
        .map(|number| with_decimals((number / unit).round() * unit, (-last_place).max(0) as usize));
    format!("{value} ± {sigma}")
}

/// A round number, such as a tick, without the digits that arithmetic left behind.
pub(super) fn round_number(value: f64) -> String {
    let value: f64 = format!("{value:.9e}").parse().unwrap_or(value);
    match value.abs() {
        0.0 => "0".into(),
        size if !(1e-3..1e7).contains(&size) => format!("{value:e}"),
        _ => value.to_string(),
    }
}

fn decimals_for(size: f64, figures: i32) -> usize {
    (figures - 1 - size.log10().floor() as i32).max(0) as usize
}

fn with_decimals(value: f64, decimals: usize) -> String {
    let text = format!("{value:.decimals$}");
    if text.contains(|digit| ('1'..='9').contains(&digit)) { text } else { text.replace('-', "") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_the_figures_that_matter() {
        let shown = [-263.44, 0.012345, 12345.6, 3e-9, -0.0, f64::NAN].map(number);
        assert_eq!(shown, ["-263", "0.0123", "12346", "3.00e-9", "0", "n/a"]);
        assert_eq!(with_error(-263.44, 2.13), "-263.4 ± 2.1");
        assert_eq!(with_error(-0.01, 25.0), "0 ± 25");
        assert_eq!(with_error(1.5, f64::NAN), "1.50");
        let totals = [(2.149, 0.237), (-267.24, 7.6), (-4312.0, 440.0)];
        let totals = totals.map(|(value, sigma)| with_supported_digits(value, sigma));
        assert_eq!(totals, ["2.15 ± 0.24", "-267 ± 8", "-4300 ± 400"]);
        assert_eq!(round_number(0.1 * 3.0), "0.3");
    }
}
