//! The `.cat` files that are built into the binary.

use super::{CatModel, File};
use std::sync::OnceLock;

macro_rules! files {
    ($folder:literal: $($name:literal)*) => {
        &[$((concat!($name, ".cat"), include_str!(concat!("../../../models/", $folder, $name, ".cat")))),*]
    };
}

/// Each file's name and text.
pub const MODELS: &[(&str, &str)] =
    files!("": "sc" "ibm370" "tso" "pso" "nsw" "rmo" "spec" "tso-early-stores" "nsw-non-atomic" "rvwmo");
const INCLUDES: &[(&str, &str)] =
    files!("include/": "stdlib" "cos" "cos-opt" "cross" "filters" "fences" "x86fences" "sparc");

const FOLDER: &str = "<built in>/";

pub fn is_built_in(path: &str) -> bool {
    path.starts_with(FOLDER)
}

/// A model or an include, by its file's name.
pub fn include(name: &str) -> Option<File> {
    let &(name, text) = MODELS.iter().chain(INCLUDES).find(|file| file.0 == name)?;
    Some(File { path: format!("{FOLDER}{name}"), text: text.into() })
}

pub fn sc() -> CatModel {
    static SC: OnceLock<CatModel> = OnceLock::new();
    let load = |file| CatModel::load("sc", Vec::new(), file, &|_, _| Ok(None), &[]).ok();
    *SC.get_or_init(|| include("sc.cat").and_then(load).expect("a test loads each of our files"))
}

pub fn file_names() -> impl Iterator<Item = &'static str> {
    MODELS.iter().chain(INCLUDES).map(|file| file.0)
}
