//! Input files as people save them: packed with gzip or compress, in UTF-16, with a byte-order mark, or on standard input.

mod gzip;
mod packing;
mod receiver;

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufRead, BufReader, Cursor, IsTerminal, Read, Seek};
use std::os::{fd::AsFd, unix::fs::OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use encoding_rs_io::DecodeReaderBytesBuilder;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use skytick_engine::recording;

use self::gzip::Warnings;
use self::packing::Packing;
use super::{Failure, unix_compress};

const BUFFER_BYTES: usize = 64 * 1024;
/// Enough for the first line of any format, below a banner.
const HEAD_BYTES: usize = 2048;
/// A live receiver on a pipe takes many seconds to fill that, so there the formats' marks have to do.
const PIPE_HEAD_BYTES: usize = 32;
/// A file is compressed twice by mistake. One that unpacks to itself would never end.
const MOST_LAYERS: usize = 4;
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

/// Reads the start of a stream, waiting for no more than `least` bytes, and gives the stream back whole.
fn peek(mut stream: Box<dyn Read + Send>, least: usize) -> io::Result<(Vec<u8>, Box<dyn Read + Send>)> {
    let mut head = Vec::new();
    let mut buffer = [0; HEAD_BYTES];
    while head.len() < least {
        match stream.read(&mut buffer[head.len()..]) {
            Ok(0) => break,
            Ok(count) => head.extend(&buffer[head.len()..][..count]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// The mark that UTF-16 text lacks, or an empty one if it has its own. None for anything else.
fn utf16_mark(head: &[u8]) -> Option<&'static [u8]> {
    let is_text = |low: usize| {
        let units = head.chunks_exact(2);
        let ascii = units.clone().filter(|unit| unit[1 - low] == 0 && matches!(unit[low], b'\t'..=b'~'));
        ascii.count() * 4 > units.len() * 3
    };
    match head {
        [0xFF, 0xFE, ..] if is_text(0) || head.len() == 2 => Some(&[]),
        [0xFE, 0xFF, ..] if is_text(1) => Some(&[]),
        _ if is_text(0) => Some(&[0xFF, 0xFE]),
        _ if is_text(1) => Some(&[0xFE, 0xFF]),
        _ => None,
    }
}

/// Undoes each layer of gzip and compress. Returns the content's first bytes, and the whole of it.
fn decompress(
    stream: Box<dyn Read + Send>,
    head_bytes: usize,
    warnings: &Arc<Warnings>,
) -> io::Result<(Vec<u8>, Box<dyn Read + Send>)> {
    let (mut head, mut stream) = peek(stream, head_bytes)?;
    for _ in 0..=MOST_LAYERS {
        let unpacked: Box<dyn Read + Send> = match Packing::of(&head) {
            Some(Packing::Gzip) => {
                let (head, stream) = peek(stream, HEAD_BYTES)?;
                let holds_packed_files = Packing::of(&gzip::unpack_head(&head)).is_some();
                Box::new(gzip::Decoder::new(stream, holds_packed_files, Arc::clone(warnings))?)
            }
            Some(Packing::Compress) => Box::new(unix_compress::Decoder::new(stream)?),
            Some(Packing::Foreign(_)) | None => return Ok((head, stream)),
        };
        (head, stream) = peek(unpacked, head_bytes)?;
    }
    Err(io::Error::other(format!("it is compressed more than {MOST_LAYERS} times over; unpack it first")))
}

/// The bytes before the first line end. Whole blocks are tested at once, which compiles to vector instructions.
fn line_length(text: &[u8]) -> usize {
    let is_end = |byte: &u8| matches!(byte, b'\r' | b'\n');
    let blocks = text.as_chunks::<16>().0.iter();
    let clear =
        16 * blocks.take_while(|block| !block.iter().fold(false, |any, byte| any | is_end(byte))).count();
    text[clear..].iter().position(is_end).map_or(text.len(), |offset| clear + offset)
}

fn cannot_read(name: &str, error: &io::Error) -> Failure {
    Failure::Failed(format!("cannot read {name}: {error}"))
}

/// A file that can be read more than once, even if it comes through a pipe.
pub struct Rereadable {
    name: String,
    file: File,
    warnings: Arc<Warnings>,
}

impl Rereadable {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let (name, file) = open_file(path)?;
        let spool = |mut file: File| {
            if file.metadata()?.is_file() && file.stream_position()? == 0 {
                return Ok(file);
            }
            let path = std::env::temp_dir().join(format!("skytick-{:x}", RandomState::new().hash_one(0)));
            let mut copy = File::options().read(true).write(true).create_new(true).mode(0o600).open(&path)?;
            std::fs::remove_file(path)?;
            io::copy(&mut file, &mut copy)?;
            Ok(copy)
        };
        let file = spool(file).map_err(|error| cannot_read(&name, &error))?;
        Ok(Self { warnings: Warnings::new(&name), name, file })
    }

    /// Starts again from the top. An earlier [`Input`] of this file must be done with.
    pub fn input(&self) -> Result<Input, Failure> {
        let rewound = self.file.try_clone().and_then(|mut file| file.rewind().map(|()| file));
        rewound
            .and_then(|file| Input::unpack(&self.name, file, true, &self.warnings))
            .map_err(|error| cannot_read(&self.name, &error))
    }
}

fn open_file(path: &Path) -> Result<(String, File), Failure> {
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

    fn unpack(name: &str, file: File, progress: bool, warnings: &Arc<Warnings>) -> io::Result<Self> {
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
        let (mut head, mut stream) = decompress(stream, head_bytes, warnings)?;
        if let Some(mark) = utf16_mark(&head) {
            let text = DecodeReaderBytesBuilder::new().strip_bom(true).build(mark.chain(stream));
            (head, stream) = peek(Box::new(text), head_bytes)?;
        }
        if head.starts_with("\u{feff}".as_bytes()) {
            stream.read_exact(&mut [0; 3])?;
            head.drain(..3);
        }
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

    /// Hands over each line with its number, whatever ends it. Overlong lines are cut short.
    pub fn lines(&mut self, mut each: impl FnMut(u64, &[u8]) -> Result<(), Failure>) -> Result<(), Failure> {
        const LONGEST_LINE: usize = recording::LONGEST_LINE as usize;
        let mut line = Vec::new();
        let mut number = 1;
        let mut after_return = false;
        loop {
            let chunk = self.reader.fill_buf().map_err(|error| cannot_read(&self.name, &error))?;
            if chunk.is_empty() {
                return if line.is_empty() { Ok(()) } else { each(number, &line) };
            }
            let length = line_length(chunk);
            line.extend_from_slice(&chunk[..length.min(LONGEST_LINE - line.len())]);
            let end = chunk.get(length).copied();
            self.reader.consume(length + usize::from(end.is_some()));
            if end.is_some() && !(after_return && end == Some(b'\n') && line.is_empty()) {
                each(number, &line)?;
                line.clear();
                number += 1;
            }
            after_return = end == Some(b'\r');
        }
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
