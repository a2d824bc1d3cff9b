//! Input files as people save them: packed with gzip or compress, in UTF-16, with a byte-order mark, or on standard input.

mod gzip;
mod layers;
mod lines;
mod packing;
mod receiver;
mod unix_compress;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, IsTerminal, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub use self::gzip::Warnings;
use self::layers::{HEAD_BYTES, decompress, peek};
use self::packing::Packing;
use super::Failure;

const BUFFER_BYTES: usize = 64 * 1024;
/// A live receiver on a pipe takes many seconds to fill that, so there the formats' marks have to do.
const PIPE_HEAD_BYTES: usize = 32;
/// Smaller files are done before a progress bar could be read.
const PROGRESS_FROM_BYTES: u64 = 8 << 20;

/// The content of a file, unpacked and in single-byte text or binary. It streams.
pub struct Input {
    name: String,
    head: Vec<u8>,
    /// False for a pipe, whose bytes may come only as a receiver sends them.
    is_file: bool,
    reader: BufReader<Box<dyn Read + Send>>,
}

pub fn cannot_read(name: &str, error: &io::Error) -> Failure {
    Failure::Failed(format!("cannot read {name}: {error}"))
}

pub fn open_file(path: &Path) -> Result<(String, File), Failure> {
    let (name, file) = if path == Path::new("-") {
        ("standard input".to_owned(), io::stdin().as_fd().try_clone_to_owned().map(File::from))
    } else {
        (path.display().to_string(), File::open(path))
    };
    let file = file.map_err(|error| cannot_read(&name, &error))?;
    Ok((name, file))
}

impl Input {
    /// `-` is standard input. With `progress`, a long file shows a bar if standard error is a terminal.
    pub fn open(path: &Path, progress: bool) -> Result<Self, Failure> {
        let (name, file) = open_file(path)?;
        Self::unpack(&name, file, progress, &Warnings::new(&name)).map_err(|error| cannot_read(&name, &error))
    }

    pub fn unpack(name: &str, file: File, progress: bool, warnings: &Arc<Warnings>) -> io::Result<Self> {
        let metadata = file.metadata()?;
        let size = metadata.len();
        let is_file = metadata.is_file();
        let head_bytes = if is_file { HEAD_BYTES } else { PIPE_HEAD_BYTES };
        // Rows that scroll by on the same terminal are progress enough, and would tear the bar.
        let stream: Box<dyn Read + Send> =
            if progress && size >= PROGRESS_FROM_BYTES && !io::stdout().is_terminal() {
                let style =
                    ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left");
                let bar = ProgressBar::new(size).with_style(style.map_err(io::Error::other)?);
                Box::new(
                    bar.with_message(skytick_text::printable(name))
                        .with_finish(ProgressFinish::AndClear)
                        .wrap_read(file),
                )
            } else {
                Box::new(file)
            };
        let unpacked = decompress(stream, head_bytes, warnings)?;
        let (head, stream) = peek(Box::new(skytick_text::utf8_reader(unpacked)), head_bytes)?;
        Ok(Self {
            name: name.to_owned(),
            head,
            is_file,
            reader: BufReader::with_capacity(BUFFER_BYTES, stream),
        })
    }

    /// The path, or "standard input".
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Up to two kilobytes, which reading still begins with.
    pub fn head(&self) -> &[u8] {
        &self.head
    }

    /// What to say if it is in an archive, or is compressed in a way that skytick does not undo.
    pub fn foreign_packing(&self) -> Option<String> {
        match Packing::of(&self.head)? {
            Packing::Foreign(words) => Some(format!("it is {words}")),
            Packing::Gzip | Packing::Compress => None,
        }
    }

    /// A copy of the first `length` bytes, which reading still begins with. None for a pipe.
    pub fn preview(&mut self, length: u64) -> Option<Self> {
        if !self.is_file {
            return None;
        }
        let reader_of = |stream: Box<dyn Read + Send>| BufReader::with_capacity(BUFFER_BYTES, stream);
        let mut rest = std::mem::replace(&mut self.reader, reader_of(Box::new(io::empty())));
        let mut first = Vec::new();
        // Whoever reads on to the damage meets the error again.
        let _ = rest.by_ref().take(length).read_to_end(&mut first);
        self.reader = reader_of(Box::new(Cursor::new(first.clone()).chain(rest)));
        let reader = reader_of(Box::new(Cursor::new(first)));
        Some(Self { name: self.name.clone(), head: self.head.clone(), is_file: true, reader })
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.reader.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.reader.consume(count);
    }
}
