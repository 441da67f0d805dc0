//! Simulated monthly fields of 2008, written as different centres would write them.

use std::fmt::Write;

use crate::support::Workspace;

pub const DEGREE: usize = 10;
pub const MONTHS: usize = 4;
const GM: f64 = 3.986_004_415e14;
const RADIUS_M: f64 = 6_378_136.3;

#[derive(Clone, Copy)]
pub struct Centre {
    pub is_icgem: bool,
    pub is_tide_free: bool,
    pub gm: f64,
    pub radius_m: f64,
    pub degree: usize,
}

pub const USUAL: Centre =
    Centre { is_icgem: false, is_tide_free: false, gm: GM, radius_m: RADIUS_M, degree: DEGREE };

/// What a month adds to the static field, in C and S.
pub fn anomaly(month: usize, n: usize, m: usize) -> [f64; 2] {
    let (sin, cos) = ((month * (n + 3) + 7 * m) as f64).sin_cos();
    [1e-10 * cos, if m == 0 { 0.0 } else { 1e-10 * sin }]
}

/// The file of one month, from 1.
pub fn field(month: usize, centre: Centre) -> String {
    let Centre { is_icgem, is_tide_free, gm, radius_m, degree } = centre;
    let mut text = if is_icgem {
        let tide = if is_tide_free { "tide_free" } else { "zero_tide" };
        format!(
            "modelname simulated_2008-{month:02}\nearth_gravity_constant {gm:e}\nradius {radius_m}\n\
             max_degree {degree}\ntide_system {tide}\nerrors formal\nend_of_head\n"
        )
    } else {
        let tide = if is_tide_free { "exclusive" } else { "inclusive" };
        format!(
            "FIRST GSM-2_simulated SHM\nEARTH {gm:e} {radius_m}\nSHM {degree} {degree} 1.00 fully normalized {tide} permanent tide\n"
        )
    };
    for (n, m) in (2..=degree).flat_map(|n| (0..=n).map(move |m| (n, m))) {
        let [mut c, s] = anomaly(month, n, m);
        c += match (n, m) {
            (2, 0) if is_tide_free => -4.841_695e-4 + 0.30190 * 4.4228e-8 * 0.31460,
            (2, 0) => -4.841_695e-4,
            _ => 1e-5 / (n * n) as f64,
        };
        let scale = GM / gm * (RADIUS_M / radius_m).powi(n as i32);
        let numbers = format!(
            "{n} {m} {:.16e} {:.16e} {sigma:.12e} {sigma:.12e}",
            c * scale,
            s * scale,
            sigma = 1e-12 * scale
        );
        if is_icgem {
            writeln!(text, "gfc {numbers}").unwrap();
        } else {
            writeln!(text, "GRCOF2 {numbers} 2008{month:02}01.0000 2008{:02}01.0000 yynn", month + 1)
                .unwrap();
        }
    }
    text
}

/// A TN-13 table that ends with `last_month`.
pub fn degree1_table(last_month: usize) -> String {
    let record = |month: usize, m: usize| {
        let [c, s] = anomaly(month, 1, m);
        format!("GRCOF2 1 {m} {c:e} {s:e} 4e-11 4e-11 2008{month:02}01.0000 2008{:02}01.0000\n", month + 1)
    };
    (1..=last_month).flat_map(|month| [record(month, 0), record(month, 1)]).collect()
}

/// Holds `gsm/1` to `gsm/4`.
pub fn workspace() -> Workspace {
    let workspace = Workspace::new();
    for month in 1..=MONTHS {
        workspace.write(&format!("gsm/{month}"), field(month, USUAL));
    }
    workspace
}

/// C, S and, if there are any, their sigmas, from the text of an ICGEM file.
pub fn record(text: &str, n: usize, m: usize) -> Vec<f64> {
    let numbers =
        |line: &str| line.split_whitespace().map(|word| word.parse().unwrap()).collect::<Vec<f64>>();
    let mut records = text.lines().filter_map(|line| line.strip_prefix("gfc ")).map(numbers);
    records.find(|numbers| numbers[..2] == [n as f64, m as f64]).expect("the record is there")[2..].to_vec()
}
