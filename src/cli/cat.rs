//! Finds and reads `.cat` models, and the files that they include.

use super::console::Console;
use super::files;
use super::status::Failure;
use super::values;
use crate::model::AnyModel;
use crate::model::cat::{CatModel, File, library};
use clap::Args;
use std::cell::RefCell;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, Default, Args)]
pub struct CatFlags {
    /// A folder to search for the files that a .cat model includes
    #[arg(long, value_name = "DIR")]
    cat_path: Vec<PathBuf>,
    /// Switch on a variant that a .cat model tests for with `if "NAME"`
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    variant: Vec<String>,
}

/// Whether `--mem` takes `name` for a model in cat.
pub fn is_named(name: &str) -> bool {
    is_shipped(name) || Path::new(name).extension().is_some_and(|end| end.eq_ignore_ascii_case("cat"))
}

fn is_shipped(name: &str) -> bool {
    library::only_in_cat().any(|known| known.eq_ignore_ascii_case(name))
}

fn read(path: &Path) -> Result<File, Failure> {
    Ok(File { path: path.display().to_string(), text: files::read_text(path)? })
}

impl CatFlags {
    /// A built-in model, a file, or else one of our own `.cat` files.
    pub fn model(&self, name: &str, console: &Console) -> Result<AnyModel, Failure> {
        if !is_named(name) {
            return Ok(values::model(name)?.into());
        }
        if let Some(folder) = self.cat_path.iter().find(|folder| !folder.is_dir()) {
            return Err(format!("--cat-path {}: there is no such folder", folder.display()).into());
        }
        if is_shipped(name)
            && let Some(model) = library::model(&name.to_ascii_lowercase())
        {
            return Ok(AnyModel::Cat(model));
        }
        let path = Path::new(name);
        let is_ours = !path.exists() && library::MODELS.iter().any(|model| model.0 == name);
        let file = library::include(name).filter(|_| is_ours).map_or_else(|| read(path), Ok)?;
        let unused = RefCell::new(self.variant.clone());
        let note_variants = |file: &File| {
            unused.borrow_mut().retain(|variant| !file.text.contains(&format!("\"{variant}\"")))
        };
        note_variants(&file);
        let includes = |name: &str, includer: &str| {
            self.include(name, includer, path).inspect(|file| file.iter().for_each(note_variants))
        };
        let model = CatModel::load(name, self.words(), file, &includes, &self.variant)?;
        let mut remarks = console.remarks();
        for variant in unused.take() {
            remarks
                .warning(&format!("--variant {variant} has no effect on {name}, which never tests for it"));
        }
        if model.checks().iter().all(|check| check.is_flag) {
            remarks.warning(&format!("{name} has no check, so it allows every execution"));
        }
        console.remark(remarks);
        Ok(AnyModel::Cat(model))
    }

    pub fn models(&self, names: &[String], console: &Console) -> Result<Vec<AnyModel>, Failure> {
        names.iter().map(|name| self.model(name, console)).collect()
    }

    fn include(&self, name: &str, includer: &str, model: &Path) -> Result<Option<File>, String> {
        // Our own files include only each other, whatever lies in the user's folders.
        if library::is_built_in(includer) {
            return Ok(None);
        }
        let folders = [model, Path::new(includer)].map(files::folder_of);
        let mut paths =
            folders.into_iter().chain(self.cat_path.iter().map(PathBuf::as_path)).map(|it| it.join(name));
        let Some(path) = paths.find(|path| path.is_file()) else { return Ok(None) };
        read(&path).map(Some).map_err(|failure| match failure {
            Failure::Message(_, message) => message,
            Failure::Syntax(errors) => errors.to_string(),
        })
    }

    pub fn words(&self) -> Vec<String> {
        let folders = self.cat_path.iter().flat_map(|it| ["--cat-path".into(), it.display().to_string()]);
        folders.chain(self.variant.iter().flat_map(|it| ["--variant".into(), it.clone()])).collect()
    }
}
