//! Reads settings files as lines of words, and follows their includes within limits.

use std::io;
use std::path::{Path, PathBuf};

use skytick_text as text;

/// chrony's own limit on includes within includes.
const DEEPEST: usize = 10;
const MOST_FILES: usize = 256;

/// The file system that the settings are on.
pub trait Files {
    fn read(&self, file: &Path) -> io::Result<Vec<u8>>;

    /// The paths that match a pattern of the shell, in order.
    fn matching(&self, pattern: &Path) -> Vec<PathBuf>;
}

/// A line that is neither blank nor a comment.
#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub file: PathBuf,
    pub number: usize,
    pub text: String,
}

impl Line {
    /// Its first word in lower case, and the others up to any comment.
    pub fn words(&self) -> (String, Vec<&str>) {
        let mut words = self.text.split('#').next().unwrap_or_default().split_whitespace();
        (words.next().unwrap_or_default().to_ascii_lowercase(), words.collect())
    }

    /// A path that it names. A relative one starts at its file's folder.
    pub fn path(&self, word: &str) -> PathBuf {
        self.file.parent().unwrap_or(Path::new("")).join(word.trim_matches('"'))
    }
}

#[derive(Debug, thiserror::Error)]
pub enum IncludeError {
    #[error("{} cannot be read: {cause}.", file.display())]
    Unreadable { file: PathBuf, cause: io::Error },
    #[error("{} includes itself, or is one include too many.", .0.display())]
    Endless(PathBuf),
}

pub struct Reader<'a> {
    pub files: &'a dyn Files,
    /// The includes that are being read, outermost first.
    open: Vec<PathBuf>,
    files_read: usize,
}

impl<'a> Reader<'a> {
    pub fn new(files: &'a dyn Files) -> Self {
        Self { files, open: Vec::new(), files_read: 0 }
    }

    pub fn lines(&mut self, file: &Path) -> io::Result<Vec<Line>> {
        let text = text::decode(&self.files.read(file)?);
        self.open.push(file.into());
        self.files_read += 1;
        let numbered = text.lines().map(str::trim).zip(1..);
        let settings =
            numbered.filter(|(text, _)| !text.is_empty() && !text.starts_with(['#', '!', ';', '%']));
        Ok(settings.map(|(text, number)| Line { file: file.into(), number, text: text.into() }).collect())
    }

    /// Gives an included file's lines to `take`.
    pub fn include(
        &mut self,
        file: &Path,
        take: impl FnOnce(&[Line], &mut Self),
    ) -> Result<(), IncludeError> {
        if self.open.len() > DEEPEST || self.files_read >= MOST_FILES || self.open.iter().any(|it| it == file)
        {
            return Err(IncludeError::Endless(file.into()));
        }
        let lines =
            self.lines(file).map_err(|cause| IncludeError::Unreadable { file: file.into(), cause })?;
        take(&lines, self);
        self.open.pop();
        Ok(())
    }
}
