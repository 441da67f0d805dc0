//! Which GNSS sites are used, which are withheld to judge the result, and which are left out.
//!
//! Nothing here looks at the rebound model, so runs with different priors are judged at the same sites.

use rand::RngExt;

use crate::earth::grid::{arc_between_km, unit_vector};
use crate::formats::gnss::Site;
use crate::linalg::random::stream;
use crate::linalg::statistics::median;
use crate::separate::config::Gnss;
use crate::separate::problem::Role;

/// A site is compared with this many neighbours.
const NEIGHBOURS: usize = 12;

/// Sites within one box of this size are withheld together, since several antennas often share a place.
const PLACE_DEG: f64 = 0.1;

/// Only sites for which `on_grid` holds can be withheld, and a handful of sites is neither screened
/// against itself nor thinned.
pub fn assign_roles(sites: &[Site], settings: &Gnss, on_grid: impl Fn(&Site) -> bool) -> Vec<Role> {
    let sound = |site: &Site| {
        site.sigma <= settings.max_sigma && site.years.is_none_or(|years| years >= settings.min_years)
    };
    let others: Vec<_> = (sites.iter().enumerate().filter(|(_, site)| sound(site)))
        .map(|(index, site)| (index, unit_vector(site.lat, site.lon)))
        .collect();
    let is_outlier = |index: usize, site: &Site| {
        if settings.outlier_sigmas == 0.0 || others.len() <= NEIGHBOURS {
            return false;
        }
        let point = unit_vector(site.lat, site.lon);
        let mut near: Vec<_> = (others.iter().filter(|(other, _)| *other != index))
            .map(|&(other, place)| (arc_between_km(point, place), sites[other].rate))
            .collect();
        near.select_nth_unstable_by(NEIGHBOURS - 1, |a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let rates = near[..NEIGHBOURS].iter().map(|&(_, rate)| rate);
        let centre = median(rates.clone()).unwrap_or(f64::NAN);
        let spread = 1.4826 * median(rates.map(|rate| (rate - centre).abs())).unwrap_or(f64::NAN);
        (site.rate - centre).abs() > settings.outlier_sigmas * site.sigma.hypot(spread)
    };
    let is_drawn = |site: &Site| {
        let box_of = |degrees: f64| (degrees / PLACE_DEG + 1e-6) as u64;
        let mut stream = stream(
            settings.seed,
            "separate withheld",
            box_of(site.lat + 90.0),
            box_of(site.lon.rem_euclid(360.0)),
        );
        stream.random::<f64>() < settings.withheld
    };
    let role = |(index, site)| match site {
        site if !sound(site) => Role::Poor,
        site if is_outlier(index, site) => Role::Outlier,
        site if others.len() > NEIGHBOURS && on_grid(site) && is_drawn(site) => Role::Withheld,
        _ => Role::Used,
    };
    sites.iter().enumerate().map(role).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bad_sites_are_left_out_and_a_fifth_of_the_places_is_withheld_in_any_order() {
        let site = |i: i32| {
            let (lat, lon) = (40.0 + f64::from(i / 25) * 0.4, -90.0 + f64::from(i % 25) * 0.4);
            Site { name: String::new(), lat, lon, rate: lat - 44.0, sigma: 0.5, years: Some(8.0), span: None }
        };
        let mut sites: Vec<Site> = (0..500).map(site).collect();
        sites[7].sigma = 9.0;
        sites[8].years = Some(1.0);
        sites[260].rate += 6.0;
        let roles = assign_roles(&sites, &Gnss::default(), |_| true);
        assert_eq!([roles[7], roles[8], roles[260]], [Role::Poor, Role::Poor, Role::Outlier]);
        let count = |role: Role| roles.iter().filter(|&&found| found == role).count();
        assert!(count(Role::Outlier) == 1 && (75..125).contains(&count(Role::Withheld)));

        sites.reverse();
        sites.iter_mut().for_each(|site| site.lon += 360.0);
        assert!(assign_roles(&sites, &Gnss::default(), |_| true).into_iter().rev().eq(roles));
    }
}
