//! The names that the result's own variables take.

const NAMES: &str =
    "time lat lon bounds tws rebound grace grace_fit grace_rmsd site well posterior sample_stats ess";
const STARTS: [&str; 9] =
    ["time_", "prior_", "truth_", "gnss_", "site_", "well_", "rebound_", "q_", "factor"];
const ENDS: [&str; 9] =
    ["_negative_share", "_sigma", "_rate", "_bounds", "_anomaly", "_propagated", "r_hat", "_ess", "ess_tail"];

/// Whether a store of this name would collide with a variable of the result.
pub fn is_reserved(name: &str) -> bool {
    NAMES.split(' ').any(|taken| taken == name)
        || STARTS.iter().any(|start| name.starts_with(start))
        || ENDS.iter().any(|end| name.ends_with(end))
}
