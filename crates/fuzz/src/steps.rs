//! Cuts an input into steps, and builds seeds of them.

/// Starts each step of an input. Unlike a length, it survives bytes being put in or taken out.
const MARK: &[u8; 3] = b"<\xA5>";

/// An input as steps, each a byte for its kind and then a body.
pub fn steps(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&kind, rest) = input.strip_prefix(MARK).unwrap_or(input).split_first()?;
        let length = rest.windows(MARK.len()).position(|window| window == MARK).unwrap_or(rest.len());
        input = &rest[length..];
        Some((kind, &rest[..length]))
    })
}

pub fn step(kind: u8, body: &[u8]) -> Vec<u8> {
    [MARK, &[kind][..], body].concat()
}

/// The first bytes, with zeros for those that are missing.
pub fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0))
}
