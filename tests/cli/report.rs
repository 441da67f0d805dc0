//! `geomass report` on a mascon result.

use crate::series::{AWKWARD_NAME, outlines, with_mascons};
use crate::support::Workspace;

#[test]
fn the_page_is_whole_self_contained_and_keeps_names_as_text() {
    let elsewhere = Workspace::new();
    let regions =
        elsewhere.write("box.json", outlines(&[(AWKWARD_NAME, &[[0, 0], [60, 0], [60, 40], [0, 40]])]));
    let regions = regions.to_str().unwrap();
    let workspace =
        with_mascons(&[("grid.regions", regions), ("leakage.regions", &format!("[{regions:?}]"))]);
    workspace.geomass("report a.nc --figures figures --point 70,-40 --region").arg(regions).succeeds();
    let page = workspace.read("a.html");
    for part in [
        "simulated",
        "Annual amplitude",
        "data-slider",
        "Jump (cm)",
        "Leakage of",
        "Convergence",
        "Timings",
        "Value ± total",
        "less trend and seasons",
        "70N 40W",
    ] {
        assert!(page.contains(part), "{part}");
    }
    assert!(page.contains("&lt;/script&gt;&lt;b&gt;") && !page.contains("<b>"));
    assert_eq!(page.matches("</script>").count(), 1);
    let mut links = page.split("href=\"").skip(1);
    assert!(links.all(|link| link.starts_with('#') || link.starts_with("data:")) && !page.contains(" src="));
    assert!(std::fs::read(workspace.path("figures/trend.png")).unwrap().starts_with(b"\x89PNG"));
    workspace.geomass("report a.nc").fails(2, &["a.html", "--force"]);
}

#[test]
fn one_epoch_that_did_not_converge_still_has_a_page() {
    let workspace =
        with_mascons(&[("simulate.epochs", "1"), ("input.baseline", "false"), ("uncertainty.samples", "0")]);
    hdf5::silence_errors(true);
    netcdf::append(workspace.path("a.nc")).unwrap().add_attribute("converged", 0).unwrap();
    workspace.geomass("report a.nc").succeeds();
    assert!(workspace.read("a.html").contains("did not converge"));

    let before = workspace.files();
    workspace.geomass("report a.nc -o b.html --region atlantis").fails(2, &["atlantis"]);
    workspace.geomass("report a.nc -o absent/b.html").fails(2, &["absent"]);
    workspace.geomass("report job.toml").fails(2, &["job.toml", "netCDF"]);
    netcdf::append(workspace.path("a.nc")).unwrap().add_attribute("format_version", 2).unwrap();
    workspace.geomass("report a.nc -o b.html").fails(2, &["format_version 2"]);
    workspace.geomass("series a.nc").fails(2, &["format_version 2"]);
    assert_eq!(workspace.files(), before);
}
