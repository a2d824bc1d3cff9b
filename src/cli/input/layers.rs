//! Undoes the compression of a stream, however often it was applied.

use std::io::{self, Cursor, Read};
use std::sync::Arc;

use super::gzip::{self, Warnings};
use super::packing::Packing;
use super::unix_compress;

/// Enough for the first line of any format, below a banner.
pub const HEAD_BYTES: usize = 2048;
/// A file is compressed twice by mistake. One that unpacks to itself would never end.
const MOST_LAYERS: usize = 4;

/// Reads the start of a stream, waiting for no more than `least` bytes, and gives the stream back whole.
pub fn peek(mut stream: Box<dyn Read + Send>, least: usize) -> io::Result<(Vec<u8>, Box<dyn Read + Send>)> {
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

/// Undoes each layer of gzip and compress.
pub fn decompress(
    stream: Box<dyn Read + Send>,
    head_bytes: usize,
    warnings: &Arc<Warnings>,
) -> io::Result<Box<dyn Read + Send>> {
    let (mut head, mut stream) = peek(stream, head_bytes)?;
    for _ in 0..=MOST_LAYERS {
        let unpacked: Box<dyn Read + Send> = match Packing::of(&head) {
            Some(Packing::Gzip) => {
                let (head, stream) = peek(stream, HEAD_BYTES)?;
                let holds_packed_files = Packing::of(&gzip::unpack_head(&head)).is_some();
                Box::new(gzip::Decoder::new(stream, holds_packed_files, Arc::clone(warnings))?)
            }
            Some(Packing::Compress) => Box::new(unix_compress::Decoder::new(stream)?),
            Some(Packing::Foreign(_)) | None => return Ok(stream),
        };
        (head, stream) = peek(unpacked, head_bytes)?;
    }
    Err(io::Error::other(format!("it is compressed more than {MOST_LAYERS} times over; unpack it first")))
}
