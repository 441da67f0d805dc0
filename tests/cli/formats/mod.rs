//! `inspect`, `convert`, and Level-2 files on their way into `mascon`.

mod budget;
mod cf_files;
mod convert;
mod history;
mod inspect;
mod level2;
mod resaved;
mod samples;
