//! The `.cat` files that are built into the binary.

use super::{CatModel, File};
use crate::model::Model;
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

pub const RVWMO: &str = "rvwmo";

/// One of our models, by its name without `.cat`. It is compiled once.
pub fn model(name: &str) -> Option<CatModel> {
    static LOADED: [OnceLock<CatModel>; MODELS.len()] = [const { OnceLock::new() }; _];
    let index = MODELS.iter().position(|file| file.0.strip_suffix(".cat") == Some(name))?;
    let load = |file| CatModel::load(name, Vec::new(), file, &|_, _| Ok(None), &[]).ok();
    let compile = || include(MODELS[index].0).and_then(load).expect("a test loads each of our files");
    Some(*LOADED[index].get_or_init(compile))
}

/// The names of our models that have no built-in twin.
pub fn only_in_cat() -> impl Iterator<Item = &'static str> {
    let names = MODELS.iter().filter_map(|file| file.0.strip_suffix(".cat"));
    names.filter(|&name| Model::ALL.iter().all(|model| model.name() != name))
}

pub fn rvwmo() -> CatModel {
    model(RVWMO).expect("it is one of our files")
}

pub fn file_names() -> impl Iterator<Item = &'static str> {
    MODELS.iter().chain(INCLUDES).map(|file| file.0)
}
