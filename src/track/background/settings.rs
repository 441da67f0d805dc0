//! The table `[background]`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::earth::time::Date;
use crate::run::config::Patterns;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BackgroundSettings {
    #[serde(rename = "static")]
    pub static_field: Option<PathBuf>,
    /// The date at which a static model with a trend and seasons of its own is taken.
    pub static_epoch: Option<Date>,
    /// The degree to which the static field is read. By default Level-1B takes all of it.
    pub max_degree: Option<usize>,
    /// Monthly fields, to which a trend and seasons are fitted.
    pub climatology: Patterns,
}
