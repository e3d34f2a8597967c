//! Result files, opened before a long run so that a bad path costs no time.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

/// A file known to be writable. What it held stays until [`write`](Self::write) is called.
#[derive(Debug)]
pub struct OutputFile {
    path: PathBuf,
    file: File,
    remove_on_drop: bool,
}

impl OutputFile {
    /// Opens `path`, unless it is the same file as one in `taken`, each listed with its role.
    pub fn reserve(path: &Path, taken: &[(&str, Option<&Path>)]) -> Result<Self, String> {
        // Only regular files can be lost, and comparing a pipe would block on opening it.
        let is_path = |other: &Path| {
            path.is_file()
                && other.is_file()
                && same_file::is_same_file(path, other).unwrap_or(false)
        };
        if let Some((role, _)) = taken.iter().find(|(_, other)| other.is_some_and(is_path)) {
            return Err(format!(
                "cannot write {}: it is also {role}",
                path.display()
            ));
        }
        let is_new = path.symlink_metadata().is_err();
        let file = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)
            .map_err(|error| cannot_write(path, &error))?;
        Ok(Self {
            path: path.to_owned(),
            file,
            remove_on_drop: is_new,
        })
    }

    /// Replaces the file's contents with what `contents` writes.
    pub fn write(
        mut self,
        contents: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), String> {
        let replace = || {
            if self.file.metadata()?.is_file() {
                self.file.set_len(0)?;
            }
            let mut out = BufWriter::new(&self.file);
            contents(&mut out)?;
            out.flush()
        };
        replace().map_err(|error| cannot_write(&self.path, &error))?;
        self.remove_on_drop = false;
        Ok(())
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        if self.remove_on_drop {
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn cannot_write(path: &Path, error: &io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}
