//! `mascon` on files of normal equations.

use std::fmt::Write;

use crate::support::{Workspace, assert_close, real_data};

const CONFIG: &str = r#"
[input]
max_degree = 20
baseline = false
[grid]
resolution_deg = 8
[constraint]
weights = "uniform"
lambda = 1e-4
distance_km = 800
[solver]
tolerance = 1e-11
[output]
grid = false
"#;
const GRAZ: &str = "sinex/normals_swarm1_2013-11.snx.txt.gz";

fn workspace() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("job.toml", CONFIG);
    workspace
}

fn mascons(workspace: &Workspace, normals: &str, more: &str, ranks: usize) -> Vec<f64> {
    let job = workspace.geomass(&format!("mascon job.toml -o out.nc --force {more}"));
    job.set("input.normals", format!("[{normals:?}]")).ranks(ranks).succeeds();
    workspace.result("out.nc").values("mascon_lwe")
}

/// Degree, order and whether it is a sine: C20, C21, S21, C22, ...
fn harmonics(max_degree: usize) -> Vec<(usize, usize, bool)> {
    let of_degree = |degree| {
        (0..=2 * degree)
            .map(move |slot: usize| (degree, slot.div_ceil(2), slot > 0 && slot.is_multiple_of(2)))
    };
    (2..=max_degree).flat_map(of_degree).collect()
}

/// Ten days of degree 6 with a tridiagonal matrix, linearised about `apriori` for every coefficient.
fn sinex(epoch: usize, apriori: f64) -> String {
    let harmonics = harmonics(6);
    let count = harmonics.len();
    let step =
        |index: usize| if index < count { 1e-10 * ((index + 7 * epoch) as f64).sin() - apriori } else { 0.0 };
    let right_side =
        |index: usize| 4e22 * step(index) + 1e22 * (step(index.wrapping_sub(1)) + step(index + 1));
    let (start, end) = (1 + 10 * epoch, 11 + 10 * epoch);
    let mut text =
        format!("%=SNX 2.02 XYZ 18:010:00000 XYZ 08:{start:03}:00000 08:{end:03}:00000 C {count:05} 2\n");
    for (block, value) in
        [("APRIORI", &(|_| apriori) as &dyn Fn(usize) -> f64), ("NORMAL_EQUATION_VECTOR", &right_side)]
    {
        writeln!(text, "+SOLUTION/{block}").unwrap();
        for (index, &(degree, order, sine)) in harmonics.iter().enumerate() {
            let kind = if sine { "SN" } else { "CN" };
            writeln!(
                text,
                " {} {kind} {degree} -- {order} 08:001:00000 ---- 2 {:e}",
                index + 1,
                value(index)
            )
            .unwrap();
        }
        writeln!(text, "-SOLUTION/{block}").unwrap();
    }
    text += "+SOLUTION/NORMAL_EQUATION_MATRIX U\n";
    for row in 1..=count {
        writeln!(text, " {row} {row} 4e22 {}", if row < count { "1e22" } else { "" }).unwrap();
    }
    text + "-SOLUTION/NORMAL_EQUATION_MATRIX U\n%ENDSNX\n"
}

#[test]
fn ranks_conversion_and_the_point_of_linearisation_change_nothing() {
    let workspace = workspace();
    for epoch in 0..3 {
        workspace.write(&format!("plain/{epoch}.snx"), sinex(epoch, 0.0));
        workspace.write(&format!("moved/{epoch}.snx"), sinex(epoch, 3e-9 * epoch as f64));
    }
    let cut = "--set input.max_degree=5";
    let expected = mascons(&workspace, "plain/*", cut, 1);
    assert_close(&mascons(&workspace, "moved/*", cut, 2), &expected, 1e-8);
    workspace.geomass("convert moved/0.snx moved/1.snx moved/2.snx --max-degree 5 -o packed").succeeds();
    assert_close(&mascons(&workspace, "packed/*.h5", cut, 1), &expected, 1e-8);
}

#[test]
fn a_fault_in_the_last_ranks_file_ends_the_job_and_is_named() {
    let (workspace, good) = (workspace(), sinex(1, 0.0));
    workspace.write("first.snx", sinex(0, 0.0));
    let row = "\n 6 6 4e22 1e22";
    let faults = [
        (good[..good.find(row).unwrap() + row.len() + 1].to_owned(), "cut off", 1),
        (good.replace(row, "\n 6 46 4e22"), "out of range", 1),
        (good.replace(row, "\n 6 6 4e22 NaN"), "NaN", 1),
        (good.replace(row, "\n 6 6 4e22 9e22"), "not positive semi-definite", 2),
    ];
    for (text, fault, ranks) in faults {
        workspace.write("second.snx", text);
        let job = workspace
            .geomass("mascon job.toml -o out.nc --set input.max_degree=6")
            .set("input.normals", "['*.snx']");
        job.ranks(ranks).fails(2, &["second.snx", "2008-01-11", "C(3,0)", fault]);
        assert_eq!(workspace.files(), ["first.snx", "job.toml", "second.snx"]);
    }
}

/// The values of one block of a real file, which lists C20, C21, S21, C22, ...
fn sinex_block(path: &std::path::Path, name: &str) -> Vec<f64> {
    let text =
        std::io::read_to_string(flate2::read::GzDecoder::new(std::fs::File::open(path).unwrap())).unwrap();
    let records = text.lines().skip_while(|line| !line.contains(name)).skip(2).take(437);
    records.map(|line| line[47..68].trim().parse().unwrap()).collect()
}

/// Writes TU Graz's a-priori field as `apriori.gfc`, and returns it.
fn write_apriori(workspace: &Workspace, dialects: &std::path::Path) -> Vec<f64> {
    let values = sinex_block(&dialects.join(GRAZ), "+SOLUTION/APRIORI");
    let mut text = String::from(
        "earth_gravity_constant 3.986004415e14\nradius 6378136.3\nmax_degree 20\nerrors no\nend_of_head\n",
    );
    for (index, (degree, order, _)) in
        harmonics(20).into_iter().enumerate().filter(|(_, harmonic)| !harmonic.2)
    {
        writeln!(
            text,
            "gfc {degree} {order} {:e} {:e}",
            values[index],
            if order > 0 { values[index + 1] } else { 0.0 }
        )
        .unwrap();
    }
    workspace.write("apriori.gfc", text);
    values
}

#[test]
fn the_sinex_and_groops_forms_of_a_swarm_system_give_the_same_mascons() {
    let Some(dialects) = real_data("grace/dialects") else { return };
    let workspace = workspace();
    write_apriori(&workspace, &dialects);
    let solve = |name: &str| {
        mascons(&workspace, dialects.join(name).to_str().unwrap(), "--set input.apriori=apriori.gfc", 1)
    };
    let sinex = solve(GRAZ);
    assert!(sinex.iter().any(|height| height.abs() > 1.0));
    assert_close(&solve("groops_normals/*"), &sinex, 1e-7);
}

#[test]
fn barely_constrained_mascons_give_back_the_swarm_estimates() {
    let Some(dialects) = real_data("grace/dialects") else { return };
    let workspace = workspace();
    let apriori = write_apriori(&workspace, &dialects);
    let prague = dialects.join("sinex/GSWARM_NE_SABC_ASU_2014-08_01_IFG.snx.txt.gz");
    // TU Graz lists increments; ASU lists full coefficients without the permanent tide.
    let mut full = sinex_block(&prague, "+SOLUTION/ESTIMATE");
    full[0] += 0.30190 * 4.4228e-8 * -0.31460;
    let systems = [
        (dialects.join(GRAZ), sinex_block(&dialects.join(GRAZ), "+SOLUTION/ESTIMATE")),
        (prague, full.iter().zip(apriori).map(|(full, apriori)| full - apriori).collect()),
    ];
    for (path, increments) in systems {
        let loose =
            "--set input.apriori=apriori.gfc --set constraint.lambda=1e-14 --set solver.tolerance=1e-7";
        mascons(&workspace, path.to_str().unwrap(), &format!("{loose} --set grid.resolution_deg=6"), 1);
        workspace.geomass("convert out.nc --max-degree 20 -o fields --force").succeeds();
        let field = std::fs::read_dir(workspace.path("fields")).unwrap().next().unwrap().unwrap().path();
        let mut found = Vec::new();
        for line in std::fs::read_to_string(&field).unwrap().lines().filter(|line| line.starts_with("gfc ")) {
            let numbers: Vec<f64> =
                line.split_whitespace().skip(1).map(|word| word.parse().unwrap()).collect();
            if numbers[0] >= 2.0 {
                found.extend(&numbers[2..if numbers[1] > 0.0 { 4 } else { 3 }]);
            }
        }
        assert_close(&found, &increments, 1e-4);
        std::fs::remove_file(field).unwrap();
    }
}
