//! A result of the learnt prior, which splits its shore cells and lies on the ellipsoid, in the tools that read it.

use crate::series::{column, outlines};
use crate::support::{Workspace, assert_close};

/// The epochs run across the earthquake of December 2004, and some months have none.
const CONFIG: &str = "
simulate = { start = 2004-09-01, epochs = 6, epoch_days = 30, gaps = 1 }
input = { max_degree = 8 }
grid = { resolution_deg = 10 }
prior = { model = 'components' }
uncertainty = { samples = 2 }
output = { epochs = 'monthly' }
";

fn with_result() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("job.toml", CONFIG);
    workspace.geomass("mascon job.toml -o a.nc --threads 1").ranks(2).succeeds();
    workspace
}

#[test]
fn the_map_and_the_series_keep_each_side_s_mass() {
    let workspace = with_result();
    let result = workspace.result("a.nc");
    let (areas, lats, shore) =
        (result.values("mascon_area"), result.values("mascon_lat"), result.values("shore"));
    // A mascon south of 70° S that has no shore is all land, and one north of that is all sea.
    let antarctica = |whole: &str, land: &str| -> Vec<f64> {
        let (whole, land) = (result.values(whole), result.values(land));
        let mass = |(whole, land): (&[f64], &[f64])| -> f64 {
            let on_land = |cell: usize| match shore.iter().position(|&at| at == cell as f64) {
                Some(at) => land[at],
                None => whole[cell] * f64::from(lats[cell] < -70.0),
            };
            (0..areas.len())
                .filter(|&cell| lats[cell] < -60.0)
                .map(|cell| 1e-11 * areas[cell] * on_land(cell))
                .sum()
        };
        whole.chunks(areas.len()).zip(land.chunks(shore.len())).map(mass).collect()
    };
    let expected = antarctica("mascon_lwe", "shore_land_lwe");
    let series = |arguments: &str, name: &str| {
        column(&workspace.geomass(&format!("series a.nc {arguments}")).succeeds().stdout, name)
    };
    // Outlying islands make the difference.
    assert_close(&series("--region antarctica", "mass_gt"), &expected, 2e-3);
    assert_close(&series("--region antarctica --variable lwe_thickness", "mass_gt"), &expected, 2e-3);

    let thirds = series("--region ocean --region land --region ice_sheets", "mass_gt");
    let sum_of_thirds = |epoch: usize| thirds.iter().skip(epoch).step_by(expected.len()).sum::<f64>();
    let total = |field: &[f64]| field.iter().zip(&areas).map(|(cm, area)| 1e-11 * cm * area).sum::<f64>();
    let totals: Vec<f64> = result.values("mascon_lwe").chunks(areas.len()).map(total).collect();
    assert_close(&(0..totals.len()).map(sum_of_thirds).collect::<Vec<_>>(), &totals, 1e-5);

    // The map's sea in a shore cell has the height and the error of that side, but for the mask's coarser coast.
    workspace.write("sea.json", outlines(&[("off Namibia", &[[11, -26], [13, -26], [13, -23], [11, -23]])]));
    for name in ["water_mm", "water_sigma_mm"] {
        let of_mascons = series("--point=-24.5,12", name);
        assert_close(&series("--region sea.json", name), &of_mascons, 1e-3);
        assert_close(&series("--region sea.json --variable lwe_thickness", name), &of_mascons, 0.03);
    }

    workspace.geomass("report a.nc --point=-24.5,12").succeeds();
    let page = workspace.read("a.html");
    let parts = [
        "on the ellipsoid",
        "(filled in)",
        "Step at Sumatra 2004",
        "sigma of the fast part",
        "Conjugate residuals",
    ];
    parts.iter().for_each(|part| assert!(page.contains(part), "{part}"));
}

#[test]
fn an_even_layer_on_the_ellipsoid_has_the_c20_of_its_flattening() {
    let workspace = with_result();
    let count = workspace.result("a.nc").values("mascon_lwe").len();
    let mut file = netcdf::append(workspace.path("a.nc")).unwrap();
    file.variable_mut("mascon_lwe").unwrap().put_values(&vec![1.0; count], ..).unwrap();
    file.close().unwrap();
    workspace.geomass("convert a.nc -o stokes/ --max-degree 4").succeeds();
    let first = std::fs::read_dir(workspace.path("stokes")).unwrap().next().unwrap().unwrap();
    let text = std::fs::read_to_string(first.path()).unwrap();
    let mut rows = text.lines().map(|row| row.split_whitespace().collect::<Vec<_>>());
    let c20: f64 = rows.find(|row| row.starts_with(&["gfc", "2", "0"])).unwrap()[3].parse().unwrap();
    // To first order in the flattening f, the load is weighted by (r / a)⁴ = 1 − 4 f sin² ψ. A sphere would give zero.
    let water_m = -0.01 * 8.0 / 3.0 / 298.257 / 5.0_f64.sqrt();
    assert_close(&[c20], &[3.0 * 1000.0 * (1.0 - 0.303) / (5.0 * 5517.0 * 6_378_137.0) * water_m], 0.02);
}
