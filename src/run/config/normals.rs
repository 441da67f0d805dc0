//! The settings that say how to read files of normal equations, which several jobs have in `[input]`.

use std::path::PathBuf;

use super::Patterns;
use crate::earth::time::Span;
use crate::formats::normals::{Ordering, StatedConstants};
use crate::gravity::system::Cut;

/// The part of a job's `[input]` table that `Inputs::normals` needs.
pub struct NormalsSettings<'a> {
    pub files: &'a Patterns,
    pub max_degree: usize,
    pub period: Span,
    pub apriori: Option<&'a PathBuf>,
    pub spans: Option<&'a PathBuf>,
    pub cut: Cut,
    pub ordering: Option<Ordering>,
    pub constants: StatedConstants,
}

/// Declares a job's `Input` table: the keys of normal equations, and then the job's own.
/// It is a macro because serde cannot flatten one struct into another that refuses unknown keys.
macro_rules! input_with_normals {
    (default max_degree = $max_degree:expr; $(pub $key:ident: $kind:ty,)*) => {
        #[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Input {
            pub normals: $crate::run::config::Patterns,
            pub max_degree: usize,
            pub start: Option<$crate::earth::time::Date>,
            pub end: Option<$crate::earth::time::Date>,
            pub baseline: $crate::gravity::corrections::Baseline,
            pub apriori: Option<std::path::PathBuf>,
            pub spans: Option<std::path::PathBuf>,
            pub cut: $crate::gravity::system::Cut,
            pub ordering: Option<$crate::formats::normals::Ordering>,
            pub constants: $crate::formats::normals::StatedConstants,
            $(pub $key: $kind,)*
        }

        impl Default for Input {
            fn default() -> Self {
                Self {
                    normals: Default::default(),
                    max_degree: $max_degree,
                    start: None,
                    end: None,
                    baseline: Default::default(),
                    apriori: None,
                    spans: None,
                    cut: Default::default(),
                    ordering: None,
                    constants: Default::default(),
                    $($key: Default::default(),)*
                }
            }
        }

        impl Input {
            pub fn period(&self) -> $crate::earth::time::Span {
                $crate::earth::time::Span::between(self.start, self.end)
            }

            pub fn normals_settings(&self) -> $crate::run::config::NormalsSettings<'_> {
                $crate::run::config::NormalsSettings {
                    files: &self.normals,
                    max_degree: self.max_degree,
                    period: self.period(),
                    apriori: self.apriori.as_ref(),
                    spans: self.spans.as_ref(),
                    cut: self.cut,
                    ordering: self.ordering,
                    constants: self.constants,
                }
            }
        }
    };
}
pub(crate) use input_with_normals;
